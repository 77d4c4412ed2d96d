"""The roots of an exact polynomial, to the last bit and with proved error bounds, however ill-conditioned they are.

Two distances go with each root. Its *radius* is proved: the true root lies within it. Its *slack* is a judgement: it
is how far the root would move if the coefficients changed in their last few digits, as they do when 0.1 · 0.2 is
written 0.02. Radii go into the analysis. Slack decides only which factors of one transfer function are common.

The roots are found by the Börsch-Supan iteration, a form of Aberth's, with the polynomial evaluated exactly.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from peakgain.models.arrays import EPS, Array, ComplexArray, components
from peakgain.models.errors import InputError
from peakgain.models.transfer import polynomials
from peakgain.models.transfer.polynomials import Polynomial

# The relative error allowed in a coefficient: a few dozen roundings, as when another program has multiplied it out.
ROUND_OFF = 64 * EPS
# However ill-conditioned two roots are, a relative distance above this keeps them distinct.
WIDEST_SLACK = 1e-9
# The error in the last place of a coefficient that another program has computed: a few roundings.
_LAST_PLACE = 2 * EPS
# A pole that is inside the stable region by this share of its size counts as stable, however ill-conditioned it is.
_CLEARLY_INSIDE = 1e-6
# Aberth's iteration needs about one sweep for every two roots from poor guesses, and a few from good ones.
_MAX_SWEEPS = 400
# From the unit circle it finds well-conditioned roots in some ten sweeps. After this many it is given up.
_FEW_SWEEPS = 40
# Above this degree, Aberth's iteration at n² a sweep gives guesses sooner than the companion matrix does at n³.
_MAX_COMPANION_DEGREE = 100
# The exact evaluations for one polynomial may take this many operations on single bits, which is some ten seconds.
_MAX_WORK = 6e10
# A root is kept to this many bits of its modulus. So a real or imaginary part that should vanish does.
_BITS = 64


@dataclass(frozen=True)
class SquareFreeFactor:
    """An exact polynomial whose roots are simple, and are not floats."""

    coefficients: Polynomial

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.coefficients)


class Ring(NamedTuple):
    """Roots into which rounding the coefficients may have split one multiple root, at `center`.

    They are the roots of uᵐ + e₂uᵐ⁻² + ... + eₘ, for u = (x − center)/|center|. `spread` holds |e₂|, ..., |eₘ|.
    """

    center: "Root"
    spread: tuple[float, ...]


@dataclass(frozen=True)
class Root:
    """A real root or, if `value` has a positive imaginary part, a conjugate pair.

    If `value` is not exact, `factor` is the polynomial whose root it stands for, where that is known.
    """

    value: complex
    slack: float = field(compare=False)
    radius: float = field(default=0.0, compare=False)
    factor: SquareFreeFactor | None = field(default=None, repr=False)
    ring: Ring | None = field(default=None, compare=False, repr=False)

    @property
    def degree(self) -> int:
        return 2 if self.value.imag else 1

    def matches(self, other: "Root") -> bool:
        """Whether round-off in the coefficients can explain the distance between the two."""
        return self.degree == other.degree and abs(self.value - other.value) <= self.slack + other.slack

    def margin(self, dt: float | None) -> float:
        """How far inside the stable region the root lies."""
        return -self.value.real if dt is None else 1 - abs(self.value)


def root_at(value: complex, condition: float = 0.0) -> Root:
    """The exact root `value`, which would move by `condition` for a unit relative change in its polynomial."""
    return Root(complex(value), min(ROUND_OFF * max(abs(value), condition), WIDEST_SLACK * abs(value)))


def with_doubt_at_edge(pole: Root, dt: float | None) -> Root:
    """The pole, with a radius that reaches the edge of the stable region if rounding may have moved it from there.

    As floats, z² − 1.9z + 0.9 has a root at 1 − 1e-15. Nobody means that to be stable, so it must not be proved so.
    A relative change ε in each coefficient aₖ moves the root x by −Σ ε·aₖxᵏ/p′(x), whose part across the edge counts.
    """
    margin, x = pole.margin(dt), pole.value
    rounding = 0.0 if dt is None else EPS  # of the modulus
    if not x or not -rounding < margin <= _CLEARLY_INSIDE * abs(x):
        return pole
    p = minimal_polynomial(x) if pole.factor is None else pole.factor.coefficients
    log_slope = polynomials.log_value(polynomials.derivative(p), x)
    outwards = 1.0 if dt is None else x / abs(x)
    with np.errstate(all="ignore"):
        logarithms = np.array([math.log(abs(a)) + k * np.log(x) for k, a in enumerate(p[::-1]) if a])
        reach = _LAST_PLACE * abs((np.exp(logarithms - log_slope) / outwards).real).sum()
    return pole if margin > reach else replace(pole, radius=max(pole.radius, (margin + rounding) * (1 + EPS)))


def with_conjugates(roots: Iterable[Root]) -> ComplexArray:
    """The values of the roots, with both members of each pair."""
    return np.array([z for root in roots for z in (root.value, root.value.conjugate())[: root.degree]], complex)


def minimal_polynomial(value: complex) -> Polynomial:
    """The real polynomial of least degree that has `value` as a root."""
    x, y = Fraction(value.real), Fraction(value.imag)
    return polynomials.from_fractions([1, -2 * x, x * x + y * y] if y else [1, -x])


def paired(values: ComplexArray) -> list[complex]:
    """One value for each real root and each pair, from roots that are symmetric only to within their errors."""
    values, is_left, found = np.asarray(values, complex), np.ones(len(values), bool), []
    for k in reversed(range(len(values))):
        if not is_left[k]:
            continue
        is_left[k] = False
        distances = np.where(is_left, abs(values.conj() - values[k]), np.inf)
        partner = int(distances.argmin())
        if distances[partner] < abs(values[k].imag):
            is_left[partner] = False
            mean = (values[k] + values[partner].conjugate()) / 2
            found.append(complex(mean.real, abs(mean.imag)))
        else:
            found.append(complex(values[k].real))
    return found


def roots_of(
    p: Polynomial, sizes: Polynomial | None = None, improve: Callable[[ComplexArray], ComplexArray] | None = None
) -> Counter[Root]:
    """The roots of p, each with its multiplicity.

    If p is a sum, `sizes` holds the sizes of the terms that were added into each coefficient, which widen the slack.
    `improve` takes guesses at all the roots but those at 0, and returns better ones more cheaply than exact steps do.
    """
    inner = polynomials.trimmed(p[::-1])[::-1]
    roots = Counter({root_at(0): len(p) - len(inner)})
    for factor, power in polynomials.square_free(polynomials.primitive(inner)):
        is_whole = len(factor) == len(inner)
        if is_whole and improve is not None:
            values, radii = _enclosed(factor, improve(_guesses(factor)))
        else:
            values, radii = _simple_roots(factor)
        own, own_sizes = (inner, sizes[: len(inner)]) if is_whole and sizes else (factor, factor)
        roots.update(dict.fromkeys(_described(factor, values, radii, own[0], own_sizes), power))
    return +roots


@lru_cache(maxsize=256)  # a sweep realises the same denominators again and again
def _simple_roots(p: Polynomial) -> tuple[ComplexArray, Array]:
    """As `_enclosed`, with no guesses given."""
    if len(p) > 2:
        return _enclosed(p, _guesses(p))
    root = Fraction(-p[1], p[0])
    if not (value := float(root)):
        raise OverflowError
    return np.array([complex(value)]), np.array([float(abs(root - Fraction(value))) * (1 + EPS)])


def _guesses(p: Polynomial) -> ComplexArray:
    """The roots as floating point finds them, in a unit that keeps the coefficients in range."""
    degree = len(p) - 1
    exponent = round((p[-1].bit_length() - p[0].bit_length()) / degree)
    shifts = [exponent * (degree - k) if exponent > 0 else -exponent * k for k in range(degree + 1)]
    scaled = [coefficient << shift for coefficient, shift in zip(p, shifts, strict=True)]
    monic = np.array([coefficient / scaled[0] for coefficient in scaled])
    guesses = _well_conditioned_roots(monic) if degree > _MAX_COMPANION_DEGREE else None
    if guesses is None:
        guesses = np.roots(monic).astype(complex)
    guesses[guesses == 0] = EPS  # lost beside far larger roots
    return np.asarray(guesses * 2.0**exponent)


@np.errstate(all="ignore")
def _well_conditioned_roots(monic: Array) -> ComplexArray | None:
    """The roots by Aberth's iteration from the unit circle. None unless a few sweeps find each to half its digits."""
    degree = len(monic) - 1
    if abs(monic).max() * math.sqrt(EPS) > 1:  # so far from xⁿ ± 1 that the sweeps would be wasted
        return None

    def log_derivative(points: ComplexArray) -> ComplexArray:
        # Outside the unit circle, p(x) = xⁿ·q(1/x) for the reversed q, whose powers cannot overflow.
        is_outside = abs(points) > 1
        x = np.where(is_outside, 1 / points, points)
        powers = np.vander(x, degree + 1, increasing=True)
        both = np.column_stack([monic[::-1], monic])
        inside, outside = ((powers @ (np.arange(degree + 1)[:, None] * both)) / (powers @ both)).T
        return np.asarray(np.where(is_outside, degree - outside, inside) / points)

    values = aberth(log_derivative, np.exp(2j * np.pi * (np.arange(degree) + 0.25) / degree), _FEW_SWEEPS)
    if (abs(log_derivative(values) * values) * math.sqrt(EPS) < 1).any() or not np.isfinite(values).all():
        return None
    upper = np.array(paired(values), complex)
    return np.concatenate([upper, upper[upper.imag > 0].conj()])


@np.errstate(all="ignore")
def _enclosed(p: Polynomial, guesses: ComplexArray) -> tuple[ComplexArray, Array]:
    """A value for each real root and each pair of the square-free p, and the distance within which the root lies."""
    upper = _separated(_on_grid(np.array(paired(_iterated(p, guesses)), complex)))
    values = np.concatenate([upper, upper[upper.imag > 0].conj()])
    # The logarithms in the corrections lose some digits, but far fewer than this factor allows for.
    corrections = abs(_corrections(p, values, np.arange(len(upper)))) * (1 + 1e-6)
    radii = _radii(values, np.concatenate([corrections, corrections[upper.imag > 0]]))[: len(upper)]
    if not (radii <= WIDEST_SLACK * abs(upper)).all():
        raise InputError("A polynomial in it cannot be factored accurately. Write it as a product, or give matrices.")
    return upper, radii


def _corrections(p: Polynomial, values: ComplexArray, chosen: np.ndarray) -> ComplexArray:
    """Weierstrass's corrections Wᵢ = p(zᵢ)/(p₀ Πⱼ (zᵢ − zⱼ)). The roots are the eigenvalues of diag(z) − W 1ᵀ."""
    gaps = values[chosen, None] - values
    gaps[np.arange(len(chosen)), chosen] = 1
    # The two members of a conjugate pair need one evaluation between them.
    points = values[chosen]
    upper, places = np.unique(points.real + 1j * abs(points.imag), return_inverse=True)
    logarithms = np.array([polynomials.log_value(p, complex(value)) for value in upper])[places]
    logarithms = np.where(points.imag < 0, logarithms.conj(), logarithms)
    return np.asarray(np.exp(logarithms - math.log(p[0]) - np.log(gaps).sum(axis=1)))


def _iterated(p: Polynomial, guesses: ComplexArray) -> ComplexArray:
    """The guesses, improved until no float is nearer or the work is spent."""
    if len(np.unique(guesses)) < len(guesses):
        guesses = guesses * (1 + math.sqrt(EPS) * np.exp(1j * np.arange(len(guesses))))
    values, moving, work = _on_grid(guesses), np.arange(len(guesses)), 0
    cost = len(p) * (len(p) * _BITS + max(map(abs, p)).bit_length())
    for _ in range(_MAX_SWEEPS):
        corrections = _corrections(p, values, moving)
        gaps = values[moving, None] - values
        gaps[np.arange(len(moving)), moving] = np.inf
        steps = corrections / (1 + (1 / gaps[:, moving]) @ corrections)
        steps[~np.isfinite(steps)] = 0
        crowding = abs(steps) / abs(gaps).min(axis=1)
        # Turning a long step breaks the symmetry, so that a false pair can become two real roots.
        steps[crowding > 0.01] *= 1 + 0.1j
        values[moving] = _on_grid(values[moving] - steps)
        # The error after a step is about its length times the larger of `crowding` and the corrections' own error.
        left = abs(steps) * np.clip(len(p) * crowding, 1e-9, 1)
        work += cost * len(moving)
        moving = moving[(left > abs(values[moving]) * 2.0**-_BITS) & (abs(steps) > EPS * abs(values[moving]))]
        if not len(moving) or work > _MAX_WORK:
            break
    return values


def _on_grid(values: ComplexArray) -> ComplexArray:
    """The values with both parts rounded to `_BITS` bits of the modulus."""
    unit = np.ldexp(1.0, np.frexp(abs(values))[1] - _BITS)
    values = (np.round(values.real / unit) + 1j * np.round(values.imag / unit)) * unit
    if not np.isfinite(values).all():
        raise OverflowError
    return np.asarray(values)


def _separated(values: ComplexArray) -> ComplexArray:
    """The values, with a rounding or more between any two. Roots can lie closer together than floats do."""
    values = np.where(values.imag > 0, values.real + 1j * np.maximum(values.imag, EPS * abs(values)), values)
    for k in range(1, len(values)):
        while abs(values[:k] - values[k]).min() < EPS * abs(values[k]):
            values[k] *= 1 + 2 * EPS
    return values


def _radii(values: ComplexArray, corrections: Array) -> Array:
    """Distances within which the values can be matched to the roots, one to one, given the moduli of the corrections.

    By Gershgorin's theorem, k touching discs of radius n·|W| hold k roots. For a disc that stands alone, Rouché's
    theorem on 1 + Σ Wⱼ/(z − zⱼ) brings the radius down to about |W|.
    """
    discs, gaps = len(values) * corrections, abs(values[:, None] - values)
    groups = components(gaps <= discs[:, None] + discs)
    np.fill_diagonal(gaps, np.inf)
    pull = (corrections / (gaps - 2 * corrections[:, None])).sum(axis=1)
    alone = np.where(pull <= 0.5, corrections / (1 - pull), discs)
    radii = np.where(np.bincount(groups)[groups] == 1, alone, 2 * np.bincount(groups, discs)[groups])
    return np.asarray(np.where(corrections == 0, 0.0, radii))


@np.errstate(all="ignore")
def _described(p: Polynomial, upper: ComplexArray, radii: Array, leading: int, sizes: Polynomial) -> list[Root]:
    """The roots of p with their slack, their rings, and the factor that is left once the exact ones are taken out.

    `sizes` goes with the multiple of p whose first coefficient is `leading`.
    """
    values = np.concatenate([upper, upper[upper.imag > 0].conj()])
    gaps = abs(values[:, None] - values)
    log_sizes = np.array([math.log(abs(size)) if size else -math.inf for size in sizes]) - math.log(abs(leading))
    powers = np.log(abs(values))[:, None] * np.arange(len(sizes))[::-1]
    # The condition number is Σ sizes·|z|ᵏ over |p′(z)|.
    log_slopes = np.log(gaps + np.eye(len(values))).sum(axis=1)
    conditions = np.exp(np.logaddexp.reduce(log_sizes + powers, axis=1) - log_slopes)
    groups = components(gaps <= 2 * ROUND_OFF * np.minimum(conditions[:, None], conditions))
    rings = {
        group: _ring(values[groups == group], values[groups != group])
        for group in np.flatnonzero(np.bincount(groups) > 1)
    }
    for value in upper[radii == 0]:
        p = polynomials.divide(p, minimal_polynomial(value))[0]
    factor = SquareFreeFactor(p)
    return [
        replace(
            root_at(value, condition), radius=float(radius), factor=factor if radius else None, ring=rings.get(group)
        )
        for value, radius, condition, group in zip(upper, radii, conditions, groups, strict=False)
    ]


def _ring(members: ComplexArray, others: ComplexArray) -> Ring | None:
    """The multiple root that the members may stand for; None if they are too far apart."""
    center = members.mean() if members.imag.min() > 0 else complex(members.real.mean())
    spread = abs(np.poly((members - center) / abs(center))[2:])
    if not spread.sum() <= WIDEST_SLACK:
        return None
    # The mean of a ring is well-conditioned, unless other roots are near.
    nominal = root_at(center, abs(center) * np.prod((abs(center) + abs(others)) / abs(center - others)))
    return Ring(replace(nominal, radius=nominal.slack), tuple(spread))


@np.errstate(all="ignore")
def aberth(
    log_derivative: Callable[[ComplexArray], ComplexArray], guesses: ComplexArray, sweeps: int = _MAX_SWEEPS
) -> ComplexArray:
    """Aberth's iteration in floating point on all the roots of f at once, given f′/f."""
    # Turning the guesses a little breaks their symmetry, so that a false pair can become two real roots.
    values = guesses * np.exp(1e-3j * (1 + np.arange(len(guesses)) / len(guesses)))
    moving = np.arange(len(values))
    for _ in range(sweeps):
        gaps = values[moving, None] - values
        gaps[np.arange(len(moving)), moving] = np.inf
        steps = 1 / (log_derivative(values[moving]) - (1 / gaps).sum(axis=1))
        steps[~np.isfinite(steps)] = 0
        values[moving] -= steps
        moving = moving[np.abs(steps) > ROUND_OFF * np.abs(values[moving])]
        if not len(moving):
            break
    return np.asarray(values)
