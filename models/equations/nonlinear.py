"""The non-linear part of a model, split off as p = φ(q).

The wiring gives each non-linear operation a variable of its own. Left at that, x²·tanh(x) would be three channels in a
chain, of which little could be proved. So the operations are put together again into *terms*: formulas in *arguments*,
which are linear combinations of signals. The arguments become q, and the terms that the linear part reads become p.
The aim is a φ whose channels each read one entry of q, since the sector criteria need that:

- Multiples of one combination are one argument, and a term that is written twice is one channel.
- Constant factors stay in the linear part.
- Terms in one argument that are only ever used in one sum, as in |x + 1| − |x − 1|, become one channel.
- A sum of terms in different arguments, as inside sat(u + sin(x)), is an argument itself.
"""

import sys
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from peakgain.models.capacity import MAX_EXPRESSION_CHARACTERS, check_capacity
from peakgain.models.equations.wiring import CALLS, CONSTANT, SIGNALS, Combination, Operation, Wiring, added
from peakgain.models.errors import InputError, within
from peakgain.models.nonlinear.formulas import Formulas, formulas
from peakgain.models.nonlinear.scalar import DeadZone, Saturation

# The plant's input that φ drives, and its output that φ reads. The equations may use the names p and q themselves.
PHI_OUTPUTS = "(from the non-linear part)"
PHI_INPUTS = "(to the non-linear part)"

_TERMS = "(terms)"
_LAWS = {"sat": Saturation, "deadzone": DeadZone}
_ONE = Fraction(1)


@dataclass(frozen=True, eq=False)
class NonlinearPart:
    """φ, with the combination that each entry of q is."""

    phi: Formulas
    arguments: tuple[Combination, ...]

    def described(self, wiring: Wiring) -> str:
        """φ's formulas, and each entry of q in the model's own names, as far as it is a sum of named signals."""
        diagram = wiring.diagram
        names = {
            variable: name if wire.size == 1 else f"{name}[{channel}]"
            for name, wire in (diagram.inputs | diagram.signals).items()
            for channel, (variable,) in enumerate(wiring.combinations[wire])
        }
        names |= {(PHI_OUTPUTS, k): f"phi[{k + 1}]" for k in range(len(self.phi.rows))}

        def written(row: Combination) -> str:
            terms = (_multiple(weight, names.get(variable, "(a block's output)")) for variable, weight in row.items())
            return " + ".join(terms).replace("+ -", "- ").replace(" 1.0*", " ") or "0"

        phi = ", ".join(f"phi[{k}] = {row.text}" for k, row in enumerate(self.phi.rows, 1))
        return f"{phi}, with {', '.join(f'q{k} = {written(row)}' for k, row in enumerate(self.arguments, 1))}"

    def q_at(self, wiring: Wiring, signals: Mapping[str, list[float]]) -> list[float]:
        """The q at which these named signals have these values, and all else is zero."""
        known = {
            (SIGNALS, place): value
            for name, values in signals.items()
            for place, value in zip(wiring.places(wiring.diagram.signals[name]), values, strict=True)
        }
        return [sum(float(weight) * known.get(each, 0.0) for each, weight in row.items()) for row in self.arguments]


class _Template(NamedTuple):
    """A formula that needs no brackets round it, in which {0} stands for the first argument, and so on."""

    text: str
    reads: frozenset[int] = frozenset()


def split_off(wiring: Wiring) -> NonlinearPart | None:
    """Replace the wiring's non-linear operations by the ports of φ. None if the linear part reads none of them."""
    terms = _Terms()
    for operation in wiring.operations:
        with within(operation.step.equation.label):
            terms.add(operation)
    rows = [row for group in wiring.rows.values() for row in group]
    uses: defaultdict[int, dict[int, Fraction]] = defaultdict(dict)  # of each term: its weight in each row
    read: dict[int, Combination] = {}
    for number, row in enumerate(rows):  # the list grows by each argument of a term that is used
        rows[number] = terms.substituted(row)
        for (group, term), weight in rows[number].items():
            if group == _TERMS:
                uses[term][number] = weight
                for argument in sorted(terms.terms[term].reads - read.keys()):
                    read[argument] = terms.arguments[argument]
                    rows.append(read[argument])
    if not uses:
        return None

    channels = _channels(terms.terms, uses)
    q = list(dict.fromkeys(argument for channel in channels for argument in sorted(channel.term.reads)))
    p = wiring.port(PHI_OUTPUTS, PHI_INPUTS, [read[argument] for argument in q] or [{}], len(channels))
    leaders = {channel.leader: variable for channel, variable in zip(channels, p, strict=True)}
    for handed in wiring.rows.values():
        handed[:] = [_with_channels(terms.substituted(row), leaders) for row in handed]
    names = [f"q{q.index(argument) + 1}" if argument in read else "" for argument in range(len(terms.arguments))]
    texts = [channel.term.text.format(*names) for channel in channels]
    arguments = tuple(wiring.rows[PHI_INPUTS])
    return NonlinearPart(formulas(texts, len(arguments), "The non-linear part, phi"), arguments)


class _Channel(NamedTuple):
    """An entry of p. It takes the place of the term `leader`, and holds the terms that always go with that one."""

    leader: int
    term: _Template


def _channels(terms: list[_Template], uses: Mapping[int, Mapping[int, Fraction]]) -> list[_Channel]:
    """Join the terms that read the same arguments and whose weights are in one ratio in every row."""
    groups: dict[tuple[tuple[int, Fraction], ...], dict[frozenset[int], list[tuple[Fraction, int]]]] = {}
    for term in sorted(uses, key=lambda term: (not terms[term].reads, term)):
        first = next(iter(uses[term].values()))
        alike = groups.setdefault(tuple((row, weight / first) for row, weight in uses[term].items()), {})
        reads = terms[term].reads or next(iter(alike), frozenset())  # the constant comes last, and joins any other
        alike.setdefault(reads, []).append((first, term))
    channels = []
    for members in (members for alike in groups.values() for members in alike.values()):
        scale, leader = members[0]
        channels.append(_Channel(leader, _sum([(weight / scale, terms[term]) for weight, term in members])))
    return sorted(channels)


def _with_channels(row: Combination, leaders: Mapping[int, Combination]) -> Combination:
    return added(
        (weight, leaders.get(place, {}) if group == _TERMS else {(group, place): _ONE})
        for (group, place), weight in row.items()
    )


class _Terms:
    """The terms and arguments found so far. `values` has each operation's output, as a multiple of a term."""

    def __init__(self) -> None:
        self.terms: list[_Template] = []
        self.arguments: list[Combination] = []
        self.values: list[Combination] = []
        self._term_numbers: dict[_Template, int] = {}
        self._argument_numbers: dict[frozenset[tuple[tuple[str, int], Fraction]], int] = {}

    def add(self, operation: Operation) -> None:
        function, operands = operation.step.function, [self.substituted(each) for each in operation.operands]
        scale, pieces = _ONE, [self._pieces(operand) for operand in operands]
        if function in ("*", "/"):
            if not pieces[1] and function == "/":
                raise InputError("It divides by zero.")
            factors = [own[0][0] if len(own) == 1 else _ONE for own in pieces]
            pieces = [[(w / factor, term) for w, term in own] for own, factor in zip(pieces, factors, strict=True)]
            scale = factors[0] * factors[1] if function == "*" else factors[0] / factors[1]
        parts = [_sum(own) for own in pieces]
        if function in _LAWS:
            text = f"({_LAWS[function].formula(parts[0].text, _limit(function, pieces[1]))})"
        elif function.isidentifier():
            text = f"{function}({', '.join(part.text for part in parts)})"
        else:
            text = f"({parts[0].text}{function}{parts[1].text})"
        check_capacity("Its non-linear part", len(text), "characters", MAX_EXPRESSION_CHARACTERS)
        term = _Template(text, frozenset[int]().union(*(part.reads for part in parts)))
        self.values.append(added([(scale, self._variable(term))]))

    def substituted(self, row: Combination) -> Combination:
        """The row with terms in place of the operations' outputs and of the constant."""
        if all(group not in (CALLS, CONSTANT) for group, _ in row):
            return row
        return added((weight, self._meaning(*variable)) for variable, weight in row.items())

    def _meaning(self, group: str, place: int) -> Combination:
        if group == CONSTANT:
            return self._variable(_Template("1"))
        return self.values[place] if group == CALLS else {(group, place): _ONE}

    def _variable(self, term: _Template) -> Combination:
        if term not in self._term_numbers:
            self._term_numbers[term] = len(self.terms)
            self.terms.append(term)
        return {(_TERMS, self._term_numbers[term]): _ONE}

    def _pieces(self, operand: Combination) -> list[tuple[Fraction, _Template]]:
        """An operand as a weighted sum of terms, of which the linear part is the first."""
        inner = {variable: self.terms[variable[1]] for variable in operand if variable[0] == _TERMS}
        linear = {variable: weight for variable, weight in operand.items() if variable not in inner}
        pieces = [self._argument(linear)] if linear else []
        pieces += [(operand[variable], term) for variable, term in inner.items()]
        if len({term.reads for _, term in pieces if term.reads}) <= 1:
            return pieces
        varying = {each: weight for each, weight in operand.items() if each not in inner or inner[each].reads}
        return [self._argument(varying), *(piece for piece in pieces if not piece[1].reads)]

    def _argument(self, combination: Combination) -> tuple[Fraction, _Template]:
        """The combination as a multiple of an argument. A lone signal is the argument, if its weight is exact."""
        first = min(combination)
        unit = added([(1 / combination[first], combination)])
        number = self._argument_numbers.setdefault(frozenset(unit.items()), len(self.arguments))
        if number == len(self.arguments):
            is_lone = len(combination) == 1 and _is_float(combination[first])
            self.arguments.append(unit if is_lone else combination)
        return combination[first] / self.arguments[number][first], _Template(f"{{{number}}}", frozenset({number}))


def _limit(function: str, pieces: list[tuple[Fraction, _Template]]) -> float:
    if any(term.reads for _, term in pieces):
        raise InputError(f"The limit of {function} cannot be a signal. Write it with min and max.")
    limit = sum(_rounded(weight) for weight, _ in pieces)
    if limit <= 0:
        raise InputError(f"The limit of {function} must be positive, not {limit:g}.")
    return limit


def _sum(pieces: list[tuple[Fraction, _Template]]) -> _Template:
    texts = [_multiple(weight, term.text) for weight, term in pieces] or ["0"]
    is_plain = len(texts) == 1 and (not pieces or pieces[0][0] == 1)
    text = texts[0] if is_plain else f"({' + '.join(texts)})"
    return _Template(text, frozenset[int]().union(*(term.reads for _, term in pieces)))


def _multiple(weight: Fraction, text: str) -> str:
    """weight·text. A weight such as 1/3 is kept exact, as a product and a quotient, wherever two floats can do that."""
    if weight == 1:
        return text
    if text == "1":
        return repr(_rounded(weight))
    above, below = Fraction(weight.numerator), Fraction(weight.denominator)
    if not _is_float(weight) and _is_float(above) and _is_float(below):
        return f"{float(above)!r}*{text}/{float(below)!r}"
    return f"{_rounded(weight)!r}*{text}"


def _rounded(weight: Fraction) -> float:
    try:
        return float(weight)
    except OverflowError:
        raise InputError("The model has numbers that floating point cannot hold. Rescale its signals.") from None


def _is_float(weight: Fraction) -> bool:
    return abs(weight) < sys.float_info.max and float(weight) == weight
