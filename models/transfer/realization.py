"""From a matrix of transfer functions with delays to a system: a minimal core, with lines at its inputs and outputs.

Each term of an entry is a *path* from the entry's column to its row, through a rational function and some lines.
Lines commute with rational functions, so each may stand before the core or after it. The choice matters: paths that
share an unstable pole must share its states, or the system would have a mode that no controller can move. A
denominator with delays becomes a feedback loop through one more row and column.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import feedback, select, series
from peakgain.models.line import Line, line_of
from peakgain.models.statespace import StateSpace, static
from peakgain.models.transfer.coprimality import SharedLoop, may_have_spare_modes
from peakgain.models.transfer.delayed_factors import denominator_factors, without_common_factors
from peakgain.models.transfer.delayed_ratio import (
    NO_DELAY,
    ONE,
    Comparable,
    DelayedRatio,
    S,
    Sum,
    factor,
    merged,
    negated,
    plus,
    product,
    same,
    side_by_side,
)
from peakgain.models.transfer.minimal import Term, realize
from peakgain.models.transfer.rational import Rational, constant, is_lasting, total, unified
from peakgain.models.transfer.removable import DelayedTerm, in_lowest_terms, vanishes_at_origin, without_removable_poles

Entries = Mapping[tuple[int, int], DelayedRatio]

# A delay within this share of a shorter one continues it, so that their difference is a line's time and not rounded.
_CLOSE = Fraction(1, 1000)
# A realisation that only counts the states of one placing of the lines spends no time on stable poles above this order.
_THOROUGH_TRIAL_ORDER = 40


class _Tap(NamedTuple):
    """An input or an output, after a delay and then a window if there is one."""

    signal: int
    delay: Fraction = NO_DELAY
    window: Line | None = None


class _Path(NamedTuple):
    """A term on its way from a column, through its rational function, to a row."""

    row: _Tap
    column: _Tap
    function: Rational


@dataclass(frozen=True, eq=False)
class TransferMatrix:
    """`causal` entries, which may be improper, by row and column. Those left out are zero."""

    entries: Entries
    shape: tuple[int, int]
    dt: float | None

    @property
    def excess(self) -> int:
        """The most zeros that any term has beyond its poles. It is positive if the matrix is improper."""
        return max((term.excess for term in self.terms), default=0)

    @property
    def terms(self) -> list[Rational]:
        """The rational functions in all the numerators."""
        parts = (part for entry in self.entries.values() for part in entry.parts)
        return [term for part in parts for terms in part.numerator.values() for term in terms]


class ImproperError(InputError):
    """A transfer function has more zeros than poles, so no system has it. A weight or a controller may, as `matrix`."""

    def __init__(self, message: str, matrix: TransferMatrix | None = None) -> None:
        super().__init__(message)
        self.matrix = matrix


def causal(entry: DelayedRatio) -> DelayedRatio:
    """The entry in lowest terms, with improper terms only if it is improper. It is refused if it looks ahead."""
    if entry.addends:
        # What is wrong with one part, or a pole of one that does not decay, may cancel in the sum.
        with suppress(InputError):
            parts = [causal(part) for part in _joined_by_poles(entry.parts)]
            functions = [term for part in parts for each in part.numerator.values() for term in each]
            is_proper = all(function.excess <= 0 for function in functions)
            if is_proper and not any(is_lasting(pole, None) for function in functions for pole in function.poles):
                return side_by_side(parts)
        entry = entry.joined()
    entry = without_common_factors(entry)
    numerator = {}
    for time, terms in entry.numerator.items():
        if time < 0 or any(term.excess > 0 for term in terms):  # the faults of the terms may cancel in their sum
            terms = (total(terms),)
        if present := tuple(term for term in terms if term.gain):
            numerator[time] = present
    if any(time < 0 for time in numerator):
        raise InputError("It predicts the future. A delay has a minus sign, as in exp(-0.5*s).")
    if any(term.excess > 0 for term in merged(entry.denominator).values()):
        raise InputError("A delayed term of its denominator has the highest degree, so it is not well-posed.")
    return in_lowest_terms(replace(entry, numerator=numerator))


def _joined_by_poles(parts: Sequence[DelayedRatio]) -> list[DelayedRatio]:
    """The parts of a sum, with those made one whose denominators share a factor or a zero at 0, which may cancel."""
    groups: list[tuple[list[Comparable], list[DelayedRatio]]] = []
    for part in parts:
        factors = [Comparable(terms) for terms in denominator_factors(part) if terms is not ONE]
        if vanishes_at_origin(part.denominator):
            factors.append(Comparable(S.numerator))
        members, apart = [part], []
        for known, others in groups:
            if any(own in known for own in factors):
                factors, members = known + factors, others + members
            else:
                apart.append((known, others))
        groups = [*apart, (factors, members)]
    return [side_by_side(members).joined() for _, members in groups]


def realize_entries(entries: Entries, shape: tuple[int, int], dt: float | None) -> System:
    """The system of this shape (outputs, inputs) that has these `causal` entries. Those left out are zero.

    An entry n/(1 + d) with delays in d is the loop v = n·u − d·v. The inner signal v is one more row and column.
    A product of neutral loops is a chain of such loops.
    """
    if (matrix := TransferMatrix(entries, shape, dt)).excess > 0:
        raise ImproperError(
            "It is improper: it has more zeros than poles. Add a fast pole, as in s/(0.01*s + 1).", matrix
        )
    paths, inner = list[_Path](), 0
    by_denominator: list[tuple[Comparable, list[Sum], dict[tuple[int, int], Sum]]] = []
    for place, entry in ((place, part) for place, whole in entries.items() for part in whole.parts):
        if entry.denominator is ONE:
            paths += _paths(*place, without_removable_poles(entry.numerator))
            continue
        denominator = Comparable(entry.denominator)
        numerators = next((known for own, _, known in by_denominator if own == denominator), None)
        if numerators is None:
            by_denominator.append((denominator, _stages(entry), numerators := {}))
        numerators[place] = plus(numerators.get(place, {}), entry.numerator)
    shared = []
    for denominator, stages, numerators in by_denominator:
        transposed = {(column, row): terms for (row, column), terms in numerators.items()}
        by_rows = list(_loops(stages, numerators, shape, inner))
        by_columns = [list(map(_transposed, loop)) for loop in _loops(stages, transposed, shape[::-1], inner)]
        loops = min(by_rows, by_columns, key=len)
        shared.append(SharedLoop(denominator.terms, numerators, len(loops) // len(stages)))
        for loop in loops:
            paths, inner = paths + loop, inner + 1
    outputs, inputs = shape
    system = _with_lines(_placed(paths, dt), (outputs + inner, inputs + inner), dt)
    if not inner:
        return system
    if isinstance(system, DelaySystem) and may_have_spare_modes(shared):
        system = DelaySystem(system.core, tuple(replace(line, may_add_modes=True) for line in system.lines))
    F = np.zeros(system.shape[::-1])
    F[inputs:, outputs:] = np.eye(inner)
    return select(feedback(system, F), slice(outputs), slice(inputs))


def _paths(row: int, column: int, terms: Sequence[DelayedTerm]) -> list[_Path]:
    """The paths of one entry, with all their lines at the input."""
    by_tap: defaultdict[_Tap, list[Rational]] = defaultdict(list)
    for delay, function, window in terms:
        by_tap[_Tap(column, delay, window)].append(function)
    return [_Path(_Tap(row), tap, each) for tap, functions in by_tap.items() for each in _independent(functions)]


def _independent(terms: Sequence[Rational]) -> list[Rational]:
    """The terms, added only if they could cancel. Terms with no pole in common are already a minimal sum."""
    terms = unified(terms)
    poles = [pole for term in terms for pole in set(term.poles)]
    if len(set(poles)) < len(poles):
        terms = [total(terms)]
    return [term for term in terms if term.gain]


def _transposed(path: _Path) -> _Path:
    """The path with its signals exchanged. Its lines stay at the input."""
    return _Path(_Tap(path.column.signal), path.column._replace(signal=path.row.signal), path.function)


def _stages(entry: DelayedRatio) -> list[Sum]:
    """The denominators of a chain of loops that has the entry's denominator.

    Multiplied out, (1 + 0.6·exp(−s))² has two delays, and is not stable under small changes of each. So neutral factors
    get loops of their own. Those with a pole that does not decay stay in the first, beside the numerator that has it.
    """
    first, later = list[Sum](), list[Sum]()
    for terms in denominator_factors(entry):
        delayed = [function for delay, function in merged(terms).items() if delay]
        is_neutral = any(function.excess == 0 for function in delayed)
        has_lasting_pole = any(is_lasting(pole, None) for function in delayed for pole in function.poles)
        (later if is_neutral and not has_lasting_pole else first).append(terms)
    return [product(first), *later] if first else later


def _loops(
    stages: Sequence[Sum], numerators: Mapping[tuple[int, int], Sum], shape: tuple[int, ...], first: int
) -> Iterator[list[_Path]]:
    """The paths of a loop for each row and each stage, whose inner signals are numbered from `first`.

    A row that is another one through a stable filter shares that one's loop, and so its poles.
    """
    rows: defaultdict[int, dict[int, Sum]] = defaultdict(dict)
    for (row, column), terms in sorted(numerators.items()):
        rows[row][column] = terms
    returned = [_one_minus(denominator) for denominator in stages]
    while rows:
        options = [(own, {i: f for i, other in rows.items() if (f := _filter(other, own))}) for own in rows.values()]
        source, filters = max(options, key=lambda option: len(option[1]))
        row, column = shape[0] + first, shape[1] + first
        into = [path for j, terms in source.items() for path in _paths(row, j, without_removable_poles(terms))]
        for stage in returned[:-1]:
            yield into + _paths(row, column, stage)
            into = [_Path(_Tap(row + 1), _Tap(column), constant(1))]
            row, column = row + 1, column + 1
        out = [_Path(_Tap(i), _Tap(column, time), function) for i, (time, function) in filters.items()]
        yield into + _paths(row, column, returned[-1]) + out
        for i in filters:
            del rows[i]
        first += len(stages)


def _one_minus(denominator: Sum) -> list[DelayedTerm]:
    """The terms of 1 − denominator, which is what returns round the loop."""
    at_once, later = [constant(1)], []
    for term in without_removable_poles(denominator):
        if term.delay == NO_DELAY and term.window is None:
            at_once.append(negated(term.function))
        else:
            later.append(term._replace(function=negated(term.function)))
    return [DelayedTerm(NO_DELAY, total(at_once)), *later]


def _filter(row: Mapping[int, Sum], source: Mapping[int, Sum]) -> tuple[Fraction, Rational] | None:
    """The delay and the proper, stable function that make `row` of `source`, if there are any."""
    if row is source:
        return NO_DELAY, constant(1)
    quotients = [each for column in row.keys() & source.keys() if (each := factor(row[column], source[column]))]
    if not len(quotients) == len(row) == len(source):
        return None
    time, function = quotients[0]
    if time < 0 or function.excess > 0 or any(is_lasting(pole, None) for pole in function.poles):
        return None
    return quotients[0] if all(same({time: (function,)}, {t: (f,)}) for t, f in quotients) else None


def _placed(paths: Sequence[_Path], dt: float | None) -> list[_Path]:
    """The paths with their lines divided between input and output, so that they need the fewest states and lines.

    Paths that are linked by poles that do not decay form a family, and so do all the stable ones. Each family is
    divided in one way.
    """
    if not any(path.column.delay or path.column.window for path in paths):
        return list(paths)
    families: list[tuple[set[object], list[_Path]]] = []
    for path, function in zip(paths, unified([path.function for path in paths]), strict=True):
        poles: set[object] = {pole for pole in function.poles if is_lasting(pole, dt)} or {"stable"}
        members = [path]
        for linked_poles, linked in families:
            if linked_poles & poles:
                poles, members = poles | linked_poles, linked + members
        families = [family for family in families if not family[0] & poles] + [(poles, members)]
    placed: list[_Path] = []
    for _, members in families:
        options = list(dict.fromkeys(_divisions(members))) if len(members) > 1 else [tuple(members)]
        placed += min(options, key=_cost) if len(options) > 1 else options[0]
    return placed


def _divisions(paths: Sequence[_Path]) -> Iterator[tuple[_Path, ...]]:
    """Ways to divide the lines, which are all at the inputs to begin with.

    What moves to the outputs is: no delay; all delays; what each row's have in common; or all but what each column's
    have in common. The windows all stay, or all move.
    """
    in_row: dict[int, Fraction] = {}
    in_column: dict[int, Fraction] = {}
    for row, column, _ in sorted(paths, key=lambda path: path.column.delay):
        in_row.setdefault(row.signal, column.delay)
        in_column.setdefault(column.signal, column.delay)
    for moves_windows in (False, True):
        for moved in (
            [NO_DELAY] * len(paths),
            [path.column.delay for path in paths],
            [in_row[path.row.signal] for path in paths],
            [path.column.delay - in_column[path.column.signal] for path in paths],
        ):
            yield tuple(_moved(path, delay, moves_windows) for path, delay in zip(paths, moved, strict=True))


def _moved(path: _Path, delay: Fraction, moves_window: bool) -> _Path:
    """The path with this much of its delay, and perhaps its window, moved from its input to its output."""
    row, column, function = path
    before, after = (None, column.window) if moves_window else (column.window, None)
    return _Path(_Tap(row.signal, delay, after), _Tap(column.signal, column.delay - delay, before), function)


def _cost(paths: Sequence[_Path]) -> tuple[int, int]:
    """The numbers of states and of lines."""
    rows, columns, terms = _spread(paths)
    delays = sum(len({tap[:2] for tap in taps if tap.delay}) for taps in (rows, columns))
    windows = sum(tap.window is not None for tap in rows + columns)
    return realize(terms, (len(rows), len(columns)), None, _THOROUGH_TRIAL_ORDER).order, delays + windows


def _spread(paths: Sequence[_Path]) -> tuple[list[_Tap], list[_Tap], list[Term]]:
    """The rational matrix that has a row for each tap of an output, and a column for each tap of an input."""

    def numbered(taps: Iterator[_Tap]) -> dict[_Tap, int]:
        return {tap: i for i, tap in enumerate(sorted(dict.fromkeys(taps), key=lambda tap: tap[:2]))}

    rows, columns = numbered(path.row for path in paths), numbered(path.column for path in paths)
    return list(rows), list(columns), [Term(rows[path.row], columns[path.column], path.function) for path in paths]


def _with_lines(paths: Sequence[_Path], shape: tuple[int, int], dt: float | None) -> System:
    if not any(tap.delay or tap.window for path in paths for tap in (path.row, path.column)):
        return realize([Term(path.row.signal, path.column.signal, path.function) for path in paths], shape, dt)
    rows, columns, terms = _spread(paths)
    core = realize(terms, (len(rows), len(columns)), dt)
    (lines_before, before), (lines_after, after) = _network(columns, shape[1]), _network(rows, shape[0])
    return series(series(_as_system(before, lines_before), core), _as_system(after.T, lines_after))


def _network(taps: Sequence[_Tap], signals: int) -> tuple[list[Line], np.ndarray]:
    """The lines that make the sorted taps of the signals, and the matrix of 0 and 1 that wires them.

    It leads from the lines' exits and the signals to the lines' entries and the taps. Its transpose, with the same
    lines, sums the taps into the signals.
    """
    lines: list[Line] = []
    # A source is the index of a line's exit, or for a signal the index from the end of the matrix's columns.
    line_sources: list[int] = []
    tap_sources: list[int] = []

    def through(source: int, line: Line) -> int:
        lines.append(line)
        line_sources.append(source)
        return len(lines) - 1

    previous, source = _Tap(-1), 0
    for tap in taps:
        if tap.signal != previous.signal or tap.delay - previous.delay > _CLOSE * tap.delay:
            previous, source = _Tap(tap.signal), tap.signal - signals
        if tap.delay > previous.delay:
            previous, source = tap, through(source, line_of(tap.delay - previous.delay))
        tap_sources.append(source if tap.window is None else through(source, tap.window))
    return lines, np.eye(len(lines) + signals)[line_sources + tap_sources]


def _as_system(wiring: np.ndarray, lines: Sequence[Line]) -> StateSpace | DelaySystem:
    return DelaySystem(static(wiring), tuple(lines)) if lines else static(wiring)
