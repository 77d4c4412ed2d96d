"""One case of the campaign: its input, and what was found wrong with peakgain's answers."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from trust_cases import exact
from trust_cases.exact import Transfer

# The bounds of a norm are computed in floating point, with no directed rounding. They may be off by this share.
ROUNDING = 1e-12


@dataclass
class Case:
    """`is_clear` marks a case that is well away from the edge of stability, and so must get an answer."""

    family: str
    number: int
    input: str = ""
    is_clear: bool = False
    false_claims: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    crashes: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def deny(self, is_false: Any, claim: str) -> None:
        """Record the claim if it is false."""
        if is_false:
            self.false_claims.append(claim)

    def check_finiteness(self, name: str, norm: Any, is_finite: bool) -> bool:
        """A finite `upper` claims stability, and an infinite `lower` instability. Tells whether bounds are left."""
        self.deny(norm.upper < math.inf and not is_finite, f"{name} is at most {norm.upper}, but it is infinite")
        self.deny(norm.lower == math.inf and is_finite, f"{name} is called infinite, but it is finite")
        self.deny(not norm.lower <= norm.value <= norm.upper, f"{name} lies outside its own bounds")
        if norm.lower < norm.upper == math.inf:
            self.undecided.append(f"{name} may or may not be finite")
        return is_finite and norm.lower < math.inf

    def check_norm(self, name: str, norm: Any, least: float, most: float | None = None) -> None:
        """The true norm is `least`, or is known to lie between `least` and `most`."""
        most = least if most is None else most
        if self.check_finiteness(name, norm, most < math.inf):
            is_outside = norm.upper < least * (1 - ROUNDING) or norm.lower > most * (1 + ROUNDING)
            truth = repr(least) if least == most else f"in [{least}, {most}]"
            self.deny(is_outside, f"{name} is said to be in [{norm.lower}, {norm.upper}], but it is {truth}")

    def check_rational(self, kind: Literal["hinf", "peak-gain", "h2"], norm: Any, system: Transfer) -> None:
        """Check a norm of a rational function by exact arithmetic on its coefficients."""
        if kind == "h2":
            self.check_norm(kind, norm, exact.h2_norm(system))
        elif self.check_finiteness(kind, norm, system.is_stable()):
            # The peak gain of a system of order n lies between its H∞ norm and 2n + 1 times that.
            factor = 2 * len(system.den) - 1 if kind == "peak-gain" else 1
            if norm.upper < math.inf:
                holds = exact.gain_is_at_most(system, Fraction(norm.upper * (1 + ROUNDING)))
                self.deny(not holds, f"{kind} is said to be at most {norm.upper}, but the gain exceeds that")
            if norm.lower > 0:
                fails = exact.gain_is_at_most(system, Fraction(norm.lower * (1 - ROUNDING) / factor))
                self.deny(fails, f"{kind} is said to be at least {norm.lower}, but it is less")

    def check_status(self, result: Any, is_stable: bool) -> None:
        """The status `unstable` also stands for "not shown to be stable"; the goals' bounds tell the two apart."""
        self.deny(result.status != "unstable" and not is_stable, f"the status is {result.status}, but it is unstable")
        if result.status == "unstable" and is_stable:
            self.undecided.append("a stable loop is not shown to be stable")


def typed(rng: np.random.Generator, low: float, high: float) -> float:
    """A number of three digits, as a person would type one, spread evenly in its logarithm."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def pick(rng: np.random.Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def unit(rng: np.random.Generator) -> float:
    """A change of units between 1e-12 and 1e12. It is a power of two, so that it changes no digit of the data."""
    return 2.0 ** int(pick(rng, 0, rng.integers(-40, 41), -40, 40))
