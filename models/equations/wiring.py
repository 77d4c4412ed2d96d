"""From steps to a wiring: fixed systems and ports, joined by a constant matrix.

Each channel of each wire is a linear combination of *variables*. A variable is a channel of a named signal, of an
input, or of what a fixed system or a port gives back. Sums, stacks and constant factors only change the combinations.
Everything else goes through `port`, which hands some combinations out and gets new variables back.
The weights are fractions, so that the wiring is exactly that of the equations.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from peakgain.models.capacity import MAX_MODEL_CHANNELS, MAX_MODEL_CONNECTIONS, check_capacity
from peakgain.models.delay_system import System
from peakgain.models.equations.derivatives import RATES, Column, columns_of, realized_row
from peakgain.models.equations.factors import ONE, Expansion, FactorTerm, combined, expansion
from peakgain.models.equations.reading import Diagram
from peakgain.models.equations.steps import Call, Define, Pick, Stack, Step, Through, Wire, WireSum
from peakgain.models.equations.syntax import LIMITERS
from peakgain.models.errors import InputError, within
from peakgain.models.expression import Expression
from peakgain.models.parameter import Formula, defer, with_placeholders
from peakgain.models.transfer.delayed_ratio import merged
from peakgain.models.transfer.text import faults_of, ratio_of

# The name of a group of variables, and a position in it.
Variable = tuple[str, int]
Combination = dict[Variable, Fraction]

# The groups that the wiring makes itself. The brackets keep them apart from users' names.
SIGNALS = "(signals)"
SYSTEMS = "(systems)"
COEFFICIENTS = "(coefficients)"
# The outputs of the non-linear operations, and the number 1. `nonlinear.py` replaces both by channels of φ.
CALLS = "(calls)"
CONSTANT = "(constant)"
_UNIT = {(CONSTANT, 0): Fraction(1)}


class Operation(NamedTuple):
    """One channel of a non-linear step."""

    step: Call
    operands: tuple[Combination, ...]


def group_of(block: str) -> str:
    """The group of a tuned structure's ports."""
    return f"(tuned {block})"


def added(terms: Iterable[tuple[Fraction, Combination]]) -> Combination:
    """Σ weight·combination."""
    total: defaultdict[Variable, Fraction] = defaultdict(Fraction)
    for weight, combination in terms:
        for variable, own in combination.items():
            total[variable] += weight * own
    return {variable: weight for variable, weight in total.items() if weight}


class Wiring:
    """What a diagram's steps connect.

    Attributes
    ----------
    combinations : dict
        For each wire, the combination of each of its channels.
    widths : dict
        The number of variables in each group. An input of the model is a group of its own name.
    rows : dict
        The combinations that are handed out, by group. `rows[SIGNALS][i]` defines the variable (SIGNALS, i).
    systems : list
        The fixed systems, which lead in order from `rows[SYSTEMS]` to the variables of that group.
    coefficients : list of Expression
        The formulas in tuned numbers, which do the same for the group COEFFICIENTS.
    operations : list of Operation
        What defines each variable of CALLS.
    owners : list of Step
        The step that defines each variable of SIGNALS.
    rate_labels : list of str
        The factor that needs each derivative in the group RATES.
    """

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.combinations: dict[Wire, list[Combination]] = {}
        self.widths = Counter[str]()
        self.rows: defaultdict[str, list[Combination]] = defaultdict(list)
        self.systems: list[System | Formula] = []
        self.coefficients: list[Expression] = []
        self.owners: list[Step] = []
        self.operations: list[Operation] = []
        self.rate_labels: list[str] = []
        self._ports: dict[tuple[str, Expression, tuple[tuple[Variable, Fraction], ...]], Combination] = {}
        self._rows: dict[tuple[Expression, ...], tuple[list[Column], System | Formula]] = {}

        channels = sum(wire.size for wire in (*diagram.inputs.values(), *diagram.signals.values()))
        check_capacity("The model", channels, "channels in its named signals", MAX_MODEL_CHANNELS)
        for name, wire in diagram.inputs.items():
            self.combinations[wire] = self.port(name, name, [], wire.size)
        for step in diagram.steps:
            if isinstance(step, Define):
                self.combinations[step.output] = [self._signal(step) for _ in range(step.output.size)]
        for step in diagram.steps:
            with within(step.equation.label):
                if isinstance(step, Define):
                    signals, sources = self.combinations[step.output], self.combinations[step.source]
                    for signal, source in zip(signals, sources, strict=True):
                        self._close(signal, source)
                else:
                    self.combinations[step.output] = self._output(step)

    def port(self, input: str, output: str, handed: Sequence[Combination], count: int) -> list[Combination]:
        """Add the `handed` combinations to the group `output`, and return `count` new variables of the group `input`.

        A group that the wiring does not close itself becomes an input or an output of the plant.
        """
        if handed:
            self.rows[output] += handed
        first = self.widths[input]
        self.widths[input] += count
        connections = max(self.widths.total(), sum(map(len, self.rows.values())))
        check_capacity("The model", connections, "channels between its blocks", MAX_MODEL_CONNECTIONS)
        return [{(input, first + k): Fraction(1)} for k in range(count)]

    def places(self, wire: Wire) -> list[int]:
        """The positions in SIGNALS of a wire that a `Define` step defines."""
        return [place for combination in self.combinations[wire] for _, place in combination]

    def _signal(self, owner: Step) -> Combination:
        """A variable that can be read before `_close` defines it."""
        self.owners.append(owner)
        return self.port(SIGNALS, SIGNALS, [{}], 1)[0]

    def _close(self, signal: Combination, definition: Combination) -> None:
        ((_, place),) = signal
        self.rows[SIGNALS][place] = definition

    def _output(self, step: Step) -> list[Combination]:
        if isinstance(step, Stack):
            return [channel for part in step.parts for channel in self.combinations[part]]
        if isinstance(step, Pick):
            first = step.first + sum(wire.size for wire in step.before)
            return self.combinations[step.source][first : first + step.output.size]
        if isinstance(step, Through):
            group = group_of(step.block)
            if step.block in self.diagram.systems:
                group = SYSTEMS
                self.systems.append(self.diagram.systems[step.block].with_outputs(step.output.size))
            return self.port(group, group, self.combinations[step.source], step.output.size)
        if isinstance(step, WireSum):
            return self._sum(step)
        assert isinstance(step, Call)
        return self._call(step)

    def _call(self, step: Call) -> list[Combination]:
        """The output of a non-linear step: a new variable for each channel, which `nonlinear.py` gives its meaning."""
        operands = [
            self.combinations[each] if isinstance(each, Wire) else self._scaled(step, each, [_UNIT]) * step.output.size
            for each in step.operands
        ]
        if step.function == "constant":
            return operands[0]
        limit = step.operands[-1]
        if step.function in LIMITERS and isinstance(limit, Expression) and limit.variables:
            # φ holds numbers alone, so a limit that is tuned or swept goes outside it: sat(u, L) = L·sat(u/L, 1).
            shares = self._scaled(step, combined("/", ONE, limit), operands[0])
            return self._scaled(step, limit, [self._operation(step, (share, _UNIT)) for share in shares])
        return [self._operation(step, channel) for channel in zip(*operands, strict=True)]

    def _operation(self, step: Call, operands: tuple[Combination, ...]) -> Combination:
        self.operations.append(Operation(step, operands))
        return {(CALLS, len(self.operations) - 1): Fraction(1)}

    def _scaled(self, step: Step, factor: Expression, channels: list[Combination]) -> list[Combination]:
        """factor·channels, as a part of `step`."""
        wire = Wire(step.output.label, len(channels))
        self.combinations[wire] = channels
        return self._sum(WireSum(step.equation, wire, ((factor, wire),)))

    def _sum(self, step: WireSum) -> list[Combination]:
        """Terms with the same tuned denominator share one loop v = Σ numerators − denominator·v, and so its poles."""
        by_denominator: defaultdict[tuple[FactorTerm, ...], list[tuple[FactorTerm, Wire]]] = defaultdict(list)
        for factor, wire in step.terms:
            numerator, denominator = self._expansion(factor, wire)
            by_denominator[tuple(denominator)] += [(term, wire) for term in numerator]
        outputs = []
        for channel in range(step.output.size):
            paths = []
            for returned, numerators in by_denominator.items():
                own = [(term, self.combinations[wire][channel], wire) for term, wire in numerators]
                if returned and own:
                    v, wire = self._signal(step), numerators[0][1]
                    negated = added([(Fraction(-1), v)])
                    self._close(v, self._joined(own + [(term, negated, wire) for term in returned], step))
                    own = [(FactorTerm(Fraction(1), ONE, ONE), v, wire)]
                paths += own
            outputs.append(self._joined(paths, step))
        return outputs

    def _expansion(self, factor: Expression, wire: Wire) -> Expansion:
        with faults_of(f"The factor of {wire.label}"):
            try:
                return expansion(factor, self.diagram.tuned, self._dominance)
            except ZeroDivisionError:
                raise InputError("It divides by zero.") from None
            except InputError:
                raise
            except ValueError:
                raise InputError("A root, a power or a logarithm in it has no real value.") from None

    def _dominance(self, function: Expression) -> tuple[Fraction, int]:
        """The less delayed of two transfer functions ranks higher, and then that of the higher degree."""
        ratio = ratio_of(function, self.diagram.dt, with_placeholders(self.diagram.parameters)).joined()
        return max(((-delay, term.excess) for delay, term in merged(ratio.numerator).items()), default=(Fraction(0), 0))

    def _joined(self, paths: Sequence[tuple[FactorTerm, Combination, Wire]], step: Step) -> Combination:
        """Σ term·combination. The transfer functions are realised as one row, so that they share their poles."""
        sources: dict[Expression, defaultdict[Expression, list[tuple[Fraction, Combination]]]] = {}
        labels = {}
        for (gain, coefficient, function), source, wire in paths:
            sources.setdefault(function, defaultdict(list))[coefficient].append((gain, source))
            labels[function] = f"The factor of {wire.label}"

        def entering(function: Expression, derivative: int = 0) -> Combination:
            gains = []
            for coefficient, terms in sources.get(function, {}).items():
                source = added(terms)
                for _ in range(derivative):
                    source = self._rate(source, f"{step.equation.label}: {labels[function]}")
                gains.append((Fraction(1), self._gain(coefficient, source)))
            return added(gains)

        functions = tuple(function for function in sources if function != ONE)
        if not functions:
            return entering(ONE)
        if functions not in self._rows:
            self._rows[functions] = self._row({function: labels[function] for function in functions})
        columns, system = self._rows[functions]
        handed = [entering(column.function, column.derivative) for column in columns]
        self.systems.append(system)
        (output,) = self.port(SYSTEMS, SYSTEMS, handed, 1)
        return added([(Fraction(1), entering(ONE)), (Fraction(1), output)])

    def _row(self, labels: Mapping[Expression, str]) -> tuple[list[Column], System | Formula]:
        """The system with one output that holds these transfer functions, and what each of its inputs is for."""
        names, dt = {name for function in labels for name in function.variables}, self.diagram.dt
        values = {name: value for name, value in self.diagram.parameters.items() if name in names}
        samples = with_placeholders(values)
        columns = [column for function, label in labels.items() for column in columns_of(label, function, dt, samples)]
        system = defer(partial(realized_row, columns, dt), values)
        with_placeholders(system)  # so that a fault shows now, and not at the solve
        return columns, system

    def _gain(self, coefficient: Expression, source: Combination) -> Combination:
        """coefficient·source."""
        if coefficient == ONE:
            return source
        return self._shared(COEFFICIENTS, coefficient, source, partial(self.coefficients.append, coefficient))

    def _rate(self, source: Combination, label: str) -> Combination:
        """The derivative of the source, or its next value."""
        return self._shared(RATES, ONE, source, partial(self.rate_labels.append, label))

    def _shared(self, group: str, kind: Expression, source: Combination, on_new: Callable[[], None]) -> Combination:
        """What a linear port of this group and kind makes of the source.

        Sources that are multiples of each other share one port, as the two ends of a spring do.
        """
        if not source:
            return source
        scale = source[min(source)]
        unit = added([(1 / scale, source)])
        key = group, kind, tuple(sorted(unit.items()))
        if key not in self._ports:
            on_new()
            (self._ports[key],) = self.port(group, group, [unit], 1)
        return added([(scale, self._ports[key])])
