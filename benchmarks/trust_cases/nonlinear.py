"""Non-linear loops whose equilibria, and their stability, are known by construction."""

import math
from typing import Any, NamedTuple

import mpmath
import numpy as np

import peakgain as pg
from trust_cases import exact
from trust_cases.case import Case, pick, typed, unit
from trust_cases.rational import in_units, random_system

# A reported steady state must be this near a true one, as a share of the loop's own size of q.
STEADY_STATE_ERROR = 1e-6


class Equilibrium(NamedTuple):
    q: float
    is_exponentially_stable: bool
    is_unstable: bool


def attracting(q: float) -> Equilibrium:
    return Equilibrium(q, is_exponentially_stable=True, is_unstable=False)


def repelling(q: float) -> Equilibrium:
    return Equilibrium(q, is_exponentially_stable=False, is_unstable=True)


def check_certificate(
    case: Case, certificate: Any, equilibria: list[Equilibrium], size: float = 1.0, *, is_bounded: bool = True
) -> None:
    """`equilibria` lists them all, in units of `size`."""
    settles = len(equilibria) == 1 and not equilibria[0].is_unstable
    case.deny(certificate.kind == "l2" and not settles, "l2, but not every solution tends to one steady state")
    case.deny(certificate.certified and not is_bounded, f"{certificate.kind}, but some solution grows without bound")
    if certificate.bound is not None and equilibria:
        # In these loops q is a multiple of the one state, or the only equilibrium listed is the origin.
        largest = size * max(abs(each.q) for each in equilibria)
        case.deny(certificate.bound.k2 < largest * (1 - 1e-9), f"q may rest at {largest}, above {certificate.bound}")
    if case.is_clear and certificate.locally_stable is None:
        case.undecided.append("there is no local verdict")
    if certificate.steady_state is None:
        case.deny(certificate.locally_stable is not None, "there is a local verdict, but no steady state")
        return
    q = certificate.steady_state[0] / size
    near = [each for each in equilibria if abs(each.q - q) <= STEADY_STATE_ERROR * max(1, abs(each.q))]
    case.deny(not near, f"{q} times {size} is called a steady state, but the equilibria are {equilibria}")
    for truth in near:
        case.deny(certificate.locally_stable is True and not truth.is_exponentially_stable, f"{q} is called stable")
        case.deny(certificate.locally_stable is False and not truth.is_unstable, f"{q} is called unstable")


def first_order_loop(case: Case, rng: np.random.Generator, phi: str) -> tuple[Any, float]:
    """The certificate of x′ = −x + φ(x) in random units, and the unit of q. `phi` is written in X and T."""
    state, p, q, rate = (unit(rng) for _ in range(4))
    A, B, C = -rate, rate * state / p, q / state
    formula = f"{p!r}*({phi})".replace("X", f"(q/{q!r})").replace("T", f"({rate!r}*t)")
    case.input = f"A = {A!r}, B.p = {B!r}, C.q = {C!r}, φ = {formula}"
    return pg.certify(pg.Lure(pg.Plant([[A]], B={"p": [[B]]}, C={"q": [[C]]}), formula)), q


def equilibria(case: Case, rng: np.random.Generator) -> None:
    """Loops of first order with no, one or several equilibria, some of which only touch."""
    c, k, gap = pick(rng, 1.0, typed(rng, 0.1, 5)), typed(rng, 1.2, 5), typed(rng, 1e-14, 1e-3)
    power = pick(rng, 2, 4, 6)
    outer = float(mpmath.findroot(lambda x: k * mpmath.tanh(x) - x, k))
    shifted = float(mpmath.findroot(lambda x: mpmath.tanh(x) / k + c - x, c))
    # φ, its equilibria, whether every solution is bounded, and whether the case is clear
    phi, truth, is_bounded, case.is_clear = pick(
        rng,
        ("X + exp(-X)", [], False, False),
        ("X + 1/(1 + X^2)", [], False, False),
        (f"X + {gap!r} + (X - {c})^2", [], False, False),
        (f"X + {gap!r}", [], False, False),
        (f"X + (X - {c})^{power}", [repelling(c)], False, False),
        (f"X + (X - {c})^{power + 1}", [repelling(c)], False, False),
        (f"X - (X - {c})^{power + 1}", [Equilibrium(c, False, False)], True, False),
        (f"tanh(X)/{k} + {c}", [attracting(shifted)], True, True),
        (f"X + {k}*(X - {c})", [repelling(c)], False, True),
        (f"X - {k}*atan(X - {c})", [attracting(c)], True, True),
        (f"{k}*tanh(X)", [attracting(-outer), repelling(0), attracting(outer)], True, True),
        (f"X + (X - {c})*(X + {2 * c})", [attracting(-2 * c), repelling(c)], False, True),
    )
    certificate, size = first_order_loop(case, rng, phi)
    check_certificate(case, certificate, truth, size, is_bounded=is_bounded)


def forced_loop(case: Case, rng: np.random.Generator) -> None:
    """A φ that depends on time keeps the loop moving for ever, however small it is."""
    small = typed(rng, 1e-15, 0.5)
    phi = pick(rng, f"{small!r}*sin(X + T)", f"0.5*tanh(X) + {small!r}*cos(T)", f"0.3 + {small!r}*sin(T)")
    certificate, size = first_order_loop(case, rng, phi)
    check_certificate(case, certificate, [], size)


def marginal_equilibrium(case: Case, rng: np.random.Generator) -> None:
    """The linearised loop has poles exactly on the axis."""
    if rng.random() < 0.5:
        # From p to q this is (s + a)/(s² + ω²), so φ = −q³ damps the oscillation and φ = q³ feeds it.
        a, square, sign = int(rng.integers(0, 8)), int(rng.integers(1, 10)), pick(rng, -1, -1, 1)
        A = unit(rng) * np.array([[a, 1], [-a * a - square, -a]])
        case.input = f"A = {A.tolist()}, p enters x1, q = x1, φ = {sign}*q^3"
        certificate = pg.certify(pg.Lure(pg.Plant(A, B={"p": [1, 0]}, C={"q": [1, 0]}), f"{sign}*q^3"))
        case.deny(certificate.locally_stable is True, "poles on the axis are called exponentially stable")
        case.deny(certificate.locally_stable is False and sign < 0, "a stable origin is called unstable")
        case.deny(certificate.kind == "l2", "l2, but the linearised loop has no finite gain")
    else:
        # The controller's zero at 0 cancels the plant's integrator, which leaves a line of equilibria.
        b, k, pole, slope = typed(rng, 0.1, 1), typed(rng, 0.1, 1), typed(rng, 0.05, 2), typed(rng, 0.01, 0.3)
        plant = pg.Plant([[0, 1], [0, -1]], B={"p": [0, 1], "u": [0, b]}, C={"q": [0, 1], "y": [1, 0]})
        controller = f"-{k}*s/(s + {pole})"
        case.input = f"x1′ = x2, x2′ = −x2 + {b}u + p, y = x1, q = x2, φ = {slope}q, K = {controller}"
        certificate = pg.certify(pg.Lure(plant, f"{slope}*q"), controller)
        case.deny(certificate.certified, f"{certificate.kind}, but a constant disturbance makes x1 drift")
        case.deny(certificate.locally_stable is not None, "a line of equilibria gets a local verdict")


def saturated_loop(case: Case, rng: np.random.Generator) -> None:
    """φ = k·tanh(q) round a random plant in odd units. Near the origin it is the gain k, and far away it is 0."""
    dt = pick(rng, None, None, 0.5)
    p, q, rate = unit(rng), unit(rng), 1.0 if dt else unit(rng)
    A, B, C, _ = in_units(rng, random_system(rng, int(rng.integers(1, 4)), dt), p, q, rate)
    k = typed(rng, 0.1, 10) * pick(rng, 1, -1)
    phi = f"{k * p!r}*tanh(q/{q!r})"
    case.input = f"A = {A.tolist()}, B.p = {B.tolist()}, C.q = {C.tolist()}, dt = {dt}, φ = {phi}"
    G = exact.transfer_of(A, B, C, 0.0, bool(dt))
    linearised = exact.sensitivity(G, exact.transfer_of([], [], [], -k * p / q))
    case.is_clear = linearised.is_clear(rate)
    certificate = pg.certify(pg.Lure(pg.Plant(A, B={"p": B}, C={"q": C}, dt=dt), phi))
    origin = Equilibrium(0.0, linearised.is_stable(), not linearised.is_stable())
    if certificate.steady_state is None or math.isclose(certificate.steady_state[0] / q, 0, abs_tol=1e-9):
        check_certificate(case, certificate, [origin], q, is_bounded=G.is_stable())
    else:
        case.undecided.append("the steady state is not the origin")
