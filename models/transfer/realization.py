"""A matrix of transfer functions with delays, as a minimal core with transport lines at its inputs and outputs."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from peakgain.models.delay_system import System, delay
from peakgain.models.errors import InputError
from peakgain.models.interconnect import feedback, scaled, select, series, stack
from peakgain.models.statespace import static
from peakgain.models.transfer.delayed_ratio import NO_DELAY, ONE, DelayedRatio, Sum, factor, merged, same
from peakgain.models.transfer.minimal import Term, is_lasting, realize
from peakgain.models.transfer.rational import Rational, total, unified

Entries = Mapping[tuple[int, int], DelayedRatio]


class _Path(NamedTuple):
    """A term on its way from a column to a row, with the delay `before` its rational part and the delay `after`."""

    row: int
    column: int
    function: Rational
    before: Fraction
    after: Fraction = NO_DELAY


def causal(entry: DelayedRatio) -> DelayedRatio:
    """The entry with its terms added wherever they could cancel. It is refused if no system has it."""
    numerator = {time: terms for time in entry.numerator if (terms := _independent(entry.numerator[time]))}
    if any(time < 0 for time in numerator):
        raise InputError("It predicts the future. A delay has a minus sign, as in exp(-0.5*s).")
    if any(term.excess > 0 for terms in numerator.values() for term in terms):
        raise InputError("It is improper: it has more zeros than poles. Add a fast pole, as in s/(0.01*s + 1).")
    if any(term.excess > 0 for term in merged(entry.denominator).values()):
        raise InputError("A delayed term of its denominator has the highest degree, so it is not well-posed.")
    return DelayedRatio(numerator, entry.denominator)


def _independent(terms: Sequence[Rational]) -> tuple[Rational, ...]:
    """Proper terms with no pole in common are already a minimal sum."""
    terms = unified(terms)
    poles = [pole for term in terms for pole in set(term.poles)]
    if len(set(poles)) < len(poles) or any(term.excess > 0 for term in terms):
        terms = [total(terms)]
    return tuple(term for term in terms if term.gain)


def realize_entries(entries: Entries, shape: tuple[int, int], dt: float | None) -> System:
    """The system with these `causal` entries; those left out are zero.

    A denominator 1 + d with delays is a loop v = n·u − d·v. The inner signal v is one more row and one more column.
    """
    paths, inner = [], 0
    groups: list[tuple[Sum, dict[tuple[int, int], Sum]]] = []
    for place, entry in entries.items():
        if entry.denominator is ONE:
            paths += _paths(*place, entry.numerator)
            continue
        if not any(same(denominator, entry.denominator) for denominator, _ in groups):
            groups.append((entry.denominator, {}))
        next(group for denominator, group in groups if same(denominator, entry.denominator))[place] = entry.numerator
    for denominator, numerators in groups:
        by_rows = list(_loops(denominator, numerators, shape, inner))
        by_columns = list(_loops(denominator, {(j, i): n for (i, j), n in numerators.items()}, shape[::-1], inner))
        loops = min(by_rows, [list(map(_transposed, loop)) for loop in by_columns], key=len)
        paths, inner = paths + [path for loop in loops for path in loop], inner + len(loops)
    outputs, inputs = shape
    system = _with_lines(_placed(paths, dt), (outputs + inner, inputs + inner), dt)
    F = np.zeros(system.shape[::-1])
    F[inputs:, outputs:] = np.eye(inner)
    return select(feedback(system, F), slice(outputs), slice(inputs))


def _paths(row: int, column: int, terms: Sum) -> list[_Path]:
    return [_Path(row, column, function, time) for time, functions in terms.items() for function in functions]


def _transposed(path: _Path) -> _Path:
    return path._replace(row=path.column, column=path.row)


def _loops(
    denominator: Sum, numerators: Mapping[tuple[int, int], Sum], shape: tuple[int, ...], first: int
) -> Iterator[list[_Path]]:
    """One loop for each row, except that a row which is another through a stable filter shares its loop."""
    rows = [(i, {j: n for (row, j), n in numerators.items() if row == i}) for i in sorted({i for i, _ in numerators})]
    returned = {time: (Rational(-d.gain, d.powers),) for time, d in merged(denominator).items() if time}
    while rows:
        options = [(own, {i: f for i, other in rows if (f := _filter(other, own))}) for _, own in rows]
        own, filters = max(options, key=lambda option: len(option[1]))
        row, column = shape[0] + first, shape[1] + first
        into = [path for j, numerator in own.items() for path in _paths(row, j, numerator)]
        out = [_Path(i, column, function, time) for i, (time, function) in filters.items()]
        yield into + _paths(row, column, returned) + out
        rows, first = [pair for pair in rows if pair[0] not in filters], first + 1


def _filter(row: Mapping[int, Sum], source: Mapping[int, Sum]) -> tuple[Fraction, Rational] | None:
    """The delay and the proper, stable function that make `row` of `source`, if there are any."""
    if row is source:
        return NO_DELAY, ONE[NO_DELAY][0]
    ratios = [ratio for column in row.keys() & source.keys() if (ratio := factor(row[column], source[column]))]
    if not len(ratios) == len(row) == len(source):
        return None
    time, function = ratios[0]
    if time < 0 or function.excess > 0 or any(is_lasting(pole, None) for pole in function.poles):
        return None
    return ratios[0] if all(same({time: (function,)}, {t: (f,)}) for t, f in ratios) else None


def _placed(paths: Sequence[_Path], dt: float | None) -> list[_Path]:
    """Split each delay between input and output, so that paths which share a lasting pole can share its states."""
    if not any(path.before for path in paths):
        return list(paths)
    families: list[tuple[set[object], list[_Path]]] = []
    for path, function in zip(paths, unified([path.function for path in paths]), strict=True):
        poles: set[object] = {pole for pole in function.poles if is_lasting(pole, dt)} or {"stable"}
        members = [path]
        for family in [family for family in families if family[0] & poles]:
            families.remove(family)
            poles, members = poles | family[0], family[1] + members
        families.append((poles, members))
    return [path for _, members in families for path in min(_splits(members), key=_cost)]


def _splits(paths: Sequence[_Path]) -> Iterator[list[_Path]]:
    """Delays at the inputs; at the outputs; what a row has in common at its output; what a column has at its input."""
    in_row = {i: min(path.before for path in paths if path.row == i) for i in {path.row for path in paths}}
    in_column = {j: min(path.before for path in paths if path.column == j) for j in {path.column for path in paths}}
    yield list(paths)
    yield [path._replace(before=NO_DELAY, after=path.before) for path in paths]
    yield [path._replace(before=path.before - in_row[path.row], after=in_row[path.row]) for path in paths]
    yield [path._replace(before=in_column[path.column], after=path.before - in_column[path.column]) for path in paths]


def _cost(paths: Sequence[_Path]) -> tuple[int, int]:
    """(states, lines)"""
    rows, columns, terms = _spread(paths)
    return realize(terms, (len(rows), len(columns)), None).order, sum(time > 0 for _, time in rows + columns)


def _spread(paths: Sequence[_Path]) -> tuple[list[tuple[int, Fraction]], list[tuple[int, Fraction]], list[Term]]:
    """The rational matrix that has a row for each output with each of its delays, and likewise a column."""
    rows = {key: i for i, key in enumerate(sorted({(path.row, path.after) for path in paths}))}
    columns = {key: j for j, key in enumerate(sorted({(path.column, path.before) for path in paths}))}
    return (
        list(rows),
        list(columns),
        [Term(rows[p.row, p.after], columns[p.column, p.before], p.function) for p in paths],
    )


def _with_lines(paths: Sequence[_Path], shape: tuple[int, int], dt: float | None) -> System:
    if not any(path.before or path.after for path in paths):
        return realize([Term(path.row, path.column, path.function) for path in paths], shape, dt)
    rows, columns, terms = _spread(paths)
    before, after = (
        stack(*(delay(float(time)) if time else static(np.eye(1)) for _, time in signals))
        for signals in (columns, rows)
    )
    system = series(series(before, realize(terms, (len(rows), len(columns)), dt)), after)
    return scaled(system, np.eye(shape[0])[:, [i for i, _ in rows]], np.eye(shape[1])[[j for j, _ in columns]])
