"""Random block diagrams, written as equations.

Each equation is a sum of terms, and each term is a first- or second-order function times one signal. Their truth comes
from the equations themselves: the response from solving them at each frequency, and stability from the exact
characteristic polynomial of a companion form for each term.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

import peakgain as pg
from trust_cases.case import Case, pick, typed
from trust_cases.exact import Transfer

# The responses must agree to this share of the largest.
AGREEMENT = 1e-8
FREQUENCIES = np.array([0.013, 0.21, 0.9, 3.7, 29.0])


class Term(NamedTuple):
    """num/den · exp(−delay·s) · source, which adds to the signal `target`. A source of None is the input w."""

    target: int
    source: int | None
    num: list[Fraction]
    den: list[Fraction]
    delay: float = 0.0


@dataclass
class Diagram:
    """The equations as peakgain gets them, and the same as terms. `values` holds those of the tuned blocks."""

    size: int
    dt: float | None
    sums: dict[str, list[str]] = field(default_factory=dict)
    blocks: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join(f"{left} = {' + '.join(terms)}" for left, terms in self.sums.items())


def _function(rng: np.random.Generator, diagram: Diagram, may_last: bool) -> tuple[str, list[Any], list[Any]]:
    """A factor in one of the ways to write one, with its numerator and denominator."""
    x, name = "z" if diagram.dt else "s", f"B{len(diagram.terms)}"
    gain = Fraction(typed(rng, 0.05, 1.5) * pick(rng, 1, -1, -1))
    a = Fraction(typed(rng, 0.05, 0.9) * pick(rng, 1, -1) if diagram.dt else typed(rng, 0.3, 10))
    b, g = Fraction(typed(rng, 0.1, 0.9)), float(gain)
    kinds = ["gain", "lag", "lead", "system", "tuned gain", "tuned lag", "notch"]
    kind = pick(rng, *kinds, *(["integrator", "pi", "unstable"] if may_last else []))
    if kind == "gain":
        return f"({g})/3", [gain / 3], [1]
    if kind == "lag":
        return f"({g})/({x} + {float(a)})", [gain], [1, a]
    if kind == "lead":
        return f"({g})*({x} + {float(b)})/({x} + {float(a)})", [gain, gain * b], [1, a]
    if kind == "system":
        diagram.blocks[name] = ([g], [1.0, float(b), float(abs(a))], diagram.dt or 0)
        return name, [gain], [1, b, abs(a)]
    if kind == "integrator":
        return (f"({g})/(z - 1)", [gain], [1, -1]) if diagram.dt else (f"({g})/s", [gain], [1, 0])
    if kind == "unstable":
        return f"({g})/({x} - 1.125)", [gain], [1, Fraction(-1.125)]
    if kind == "pi":
        diagram.blocks[name], diagram.values[name] = pg.PI(), {"kp": g, "ki": float(b)}
        return (name, [gain, b * Fraction(diagram.dt) - gain], [1, -1]) if diagram.dt else (name, [gain, b], [1, 0])
    diagram.blocks[name] = pg.Tunable(-20, 20)
    if kind == "tuned gain":
        diagram.values[name] = g
        return f"{name}/(1 + {name}^2)", [gain / (1 + gain**2)], [1]
    diagram.values[name] = float(a)
    if kind == "tuned lag":
        return f"({g})/(2*{x} + 2*{name})", [gain / 2], [1, a]
    text = f"({g})*({x}^2 + 0.125*{name}*{x} + {name}^2)/({x}^2 + {name}*{x} + {name}^2)"
    return text, [gain, gain * a / 8, gain * a**2], [1, a, a**2]


def draw(rng: np.random.Generator, dt: float | None, has_delays: bool) -> Diagram:
    """A chain from w through all the signals, with further random links."""
    diagram = Diagram(int(rng.integers(2, 6)), dt)
    for i in range(diagram.size):
        sources = [i - 1 if i else None, *rng.integers(diagram.size, size=rng.integers(0, 3)).tolist()]
        is_state = rng.random() < 0.25
        texts = diagram.sums.setdefault(f"x{i}'" if is_state else f"x{i}", [])
        if is_state:
            texts.append(f"-0.5*x{i}")
            diagram.terms.append(Term(i, i, [Fraction(-0.5)], [Fraction(1)]))
        for k, source in enumerate(sources):
            # One term at most has a pole that does not decay, since terms of one sum would share it.
            factor, num, den = _function(rng, diagram, may_last=k == 0)
            delay = pick(rng, 0.0, 0.0, typed(rng, 0.1, 2)) if has_delays else 0.0
            signal = "w" if source is None else f"x{source}"
            if delay:
                signal = pick(rng, f"{signal}(t - {delay})", f"exp(-{delay}*s)*{signal}")
            texts.append(f"{factor}*{signal}")
            diagram.terms.append(Term(i, source, list(map(Fraction, num)), list(map(Fraction, den)), delay))
    return diagram


def _response(diagram: Diagram, point: complex, opened: int | None) -> np.ndarray:
    """From w and from an input added to each signal, to each signal, by solving the equations at one point."""
    links = np.zeros((diagram.size, 1 + diagram.size), complex)
    for target, source, num, den, delay in diagram.terms:
        value = np.polyval(np.array(num, float), point) / np.polyval(np.array(den, float), point)
        value /= point if f"x{target}'" in diagram.sums else 1
        links[target, 0 if source is None else 1 + source] += value * np.exp(-delay * point)
    is_closed = (np.arange(diagram.size) != opened)[:, None]
    signals = np.linalg.solve(
        np.eye(diagram.size) - is_closed * links[:, 1:], np.hstack([is_closed * links[:, :1], np.eye(diagram.size)])
    )
    right_sides = links @ np.vstack([np.eye(1, 1 + diagram.size), signals])
    return np.where(is_closed, signals, right_sides)


def _characteristic_polynomial(diagram: Diagram) -> list[Fraction]:
    """det(I − L(x)) times all the denominators, by exact interpolation between its values at whole numbers."""
    states = sum(left.endswith("'") for left in diagram.sums)
    degree = states + sum(len(term.den) - 1 for term in diagram.terms)
    points, values = range(21, 22 + degree), []  # beyond every pole
    for x in points:
        rows = [[Fraction(i == j) for j in range(diagram.size)] for i in range(diagram.size)]
        scale = Fraction(x) ** states
        for target, source, num, den, _ in diagram.terms:
            top, bottom = (sum(c * x**k for k, c in enumerate(reversed(p))) for p in (num, den))
            scale *= bottom
            if source is not None:
                rows[target][source] -= top / bottom / (x if f"x{target}'" in diagram.sums else 1)
        values.append(scale * _determinant(rows))
    for order in range(1, degree + 1):  # Newton's divided differences
        values[order:] = [(b - a) / order for a, b in zip(values[order - 1 : -1], values[order:], strict=True)]
    polynomial = [values[-1]]
    for x, value in zip(reversed(points[:-1]), reversed(values[:-1]), strict=True):
        polynomial = [a - x * b for a, b in zip([*polynomial, value], [0, *polynomial], strict=True)]
    return polynomial


def _determinant(rows: list[list[Fraction]]) -> Fraction:
    if len(rows) == 1:
        return rows[0][0]
    minors = ((j, [row[:j] + row[j + 1 :] for row in rows[1:]]) for j, entry in enumerate(rows[0]) if entry)
    return sum(((-1) ** j * rows[0][j] * _determinant(minor) for j, minor in minors), Fraction(0))


def _seen(diagram: Diagram, cut: int, output: int) -> Diagram:
    """What lies between the cut signal, as an input, and the right side of the output."""
    terms = [
        term._replace(source=None) if term.source == cut else term for term in diagram.terms if term.source is not None
    ]
    driven: set[int | None] = {None}
    seen: set[int | None] = {output}
    for _ in range(diagram.size):
        driven |= {term.target for term in terms if term.source in driven}
        seen |= {term.source for term in terms if term.target in seen}
    sums = {left: texts for left, texts in diagram.sums.items() if int(left.strip("x'")) in driven & seen}
    return replace(diagram, sums=sums, terms=[term for term in terms if term.source in driven and term.target in seen])


def diagram(case: Case, rng: np.random.Generator) -> None:
    """The responses between all the signals, closed and with one opened; and, without delays, both verdicts."""
    dt, has_delays = pick(rng, (None, False), (None, False), (0.125, False), (None, True))
    drawn = draw(rng, dt, has_delays)
    case.input = f"{drawn.text}\nblocks = {drawn.blocks}, values = {drawn.values}, dt = {dt}"
    model = pg.Model(drawn.text, dt=dt, **drawn.blocks)
    names, points = [f"x{i}" for i in range(drawn.size)], np.exp(1j * FREQUENCIES * dt) if dt else 1j * FREQUENCIES
    cut = int(rng.integers(drawn.size))
    for opened, view in ((None, model), (cut, model.opened(names[cut]))):
        found = view.closed(drawn.values or None).channel(["w", *names], names).response(points)
        truth = np.array([_response(drawn, point, opened) for point in points])
        errors = abs(found - truth).max(axis=(1, 2)) / abs(truth).max(axis=(1, 2))
        case.deny(not errors.max() <= AGREEMENT, f"with {opened} opened, the response is off by {errors.max():.3g}")
    if has_delays:
        return
    truth = Transfer([Fraction(1)], _characteristic_polynomial(drawn), bool(dt))
    case.is_clear = truth.is_clear()
    output = int(rng.integers(drawn.size))
    part = Transfer([Fraction(1)], _characteristic_polynomial(_seen(drawn, cut, output)), bool(dt))
    case.is_clear &= part.is_clear()
    goals = [pg.Hinf(model, "w", names[-1]), pg.Hinf(model.opened(names[cut]), names[cut], names[output])]
    result = pg.Problem(model, goals).evaluate(drawn.values or None)
    case.check_status(result, truth.is_stable() and part.is_stable())
    case.check_finiteness(f"hinf from {cut}, opened, to {output}", result.goals[1], part.is_stable())
    if case.check_finiteness("hinf", result.goals[0], truth.is_stable()) and result.goals[0].upper < math.inf:
        largest = max(abs(_response(drawn, point, None)[-1, 0]) for point in points)
        case.deny(result.goals[0].upper < largest * (1 - AGREEMENT), f"hinf is below the gain {largest}")
