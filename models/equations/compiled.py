"""From a wiring to a plant, in which every named signal is both an input and an output.

The wiring's matrix and its fixed systems are stacked, and their loops closed, by the block-diagram algebra of
`interconnect.py`. So the plant carries its round-off and its exact recipe, and what the analysis proves of it holds for
the equations as they are written.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from peakgain.models import exact
from peakgain.models.capacity import MAX_STATES, check_capacity, check_entries
from peakgain.models.delay_system import System
from peakgain.models.equations.derivatives import RATES, WAY_OUT, differentiated
from peakgain.models.equations.nonlinear import PHI_OUTPUTS
from peakgain.models.equations.tuned import TunedBlocks
from peakgain.models.equations.wiring import SIGNALS, SYSTEMS, Combination, Wiring, added
from peakgain.models.errors import AlgebraicLoopError, IllPosedError, InputError
from peakgain.models.interconnect import connect, core_of, stack
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Formula, defer, with_placeholders
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant
from peakgain.models.rounding import Ball
from peakgain.models.statespace import exact_gain

# The ports of the tuned blocks. They are not called u and y, since the equations may use those names.
TUNED_OUTPUTS = "(from the tuned blocks)"
TUNED_INPUTS = "(to the tuned blocks)"
# An error names at most so many of the signals on an algebraic loop.
_MAX_NAMED = 6


class ModelPlant(Plant):
    """The plant that a model compiles to.

    Attributes
    ----------
    tuned : TunedBlocks
        What its controller is made of.
    opened : tuple of str
        If any, the plant is only what one goal sees with these signals cut. It may leave out controller states too.
    improper : dict
        The signals that cannot be inputs, each with the improper factor to which it would pass straight.
    linearised_from : Lure or None
        The non-linear loop whose linearisation it is.
    """

    tuned: TunedBlocks
    opened: tuple[str, ...]
    improper: Mapping[str, str]
    linearised_from: Lure | None

    def __init__(
        self,
        definition: System | Formula,
        inputs: Mapping[str, int],
        outputs: Mapping[str, int],
        tuned: TunedBlocks,
        ports: tuple[str, str],
        *,
        opened: tuple[str, ...] = (),
        improper: Mapping[str, str] | None = None,
        linearised_from: Lure | None = None,
    ) -> None:
        self._set(definition, inputs, outputs, tuned.dt)
        object.__setattr__(self, "tuned", tuned)
        object.__setattr__(self, "control", ports[0])
        object.__setattr__(self, "measurement", ports[1])
        object.__setattr__(self, "opened", opened)
        object.__setattr__(self, "improper", dict(improper or {}))
        object.__setattr__(self, "linearised_from", linearised_from)


class _Owner(NamedTuple):
    """What a message calls a signal and its equation, and whether the signal comes of dividing by a block."""

    signal: str
    equation: str
    is_quotient: bool


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The wiring's constant matrix, by its entries that are not zero.

    Its first rows and columns are the signals, each with its entry in `owners`. The fixed
    systems' inputs and outputs follow, and then the plant's outputs and inputs.
    """

    shape: tuple[int, int]
    entries: Mapping[tuple[int, int], Fraction]
    owners: Sequence[_Owner]

    def in_fractions(self) -> exact.Fractions:
        matrix = np.zeros(self.shape, object)
        for place, weight in self.entries.items():
            matrix[place] = weight
        return matrix

    def rounded(self) -> Ball:
        matrix = Ball.exact(np.zeros(self.shape))
        if self.entries:
            matrix[tuple(np.array(list(self.entries)).T)] = exact.rounded(np.array(list(self.entries.values())))
        return matrix


def tuned_blocks_of(plants: Iterable[Plant]) -> TunedBlocks | None:
    """What the controller of some plants is made of, if any of them is a model with tuned blocks. They must agree."""
    found = [plant.tuned for plant in plants if isinstance(plant, ModelPlant) and plant.tuned.parts]
    for other in found[1:]:
        if not other.is_like(found[0]):
            first, second = (", ".join(each.names) for each in (found[0], other))
            fault = f"one tunes {first} and another {second}"
            if first == second:
                fault = f"they differ in the sizes of {first}, in how often each is used, or in the formulas round them"
            raise InputError(f"The models of one problem must use their tuned blocks alike, but {fault}.")
    return found[0] if found else None


def compiled(wiring: Wiring, tuned: TunedBlocks, opened: Collection[str] = ()) -> ModelPlant:
    """The plant. What reads an `opened` signal gets that signal's input alone, and its output is its right side."""
    diagram, one = wiring.diagram, Fraction(1)
    definitions = list(wiring.rows[SIGNALS])
    outputs: dict[str, list[Combination]] = {}
    for name, wire in diagram.signals.items():
        places = wiring.places(wire)
        outputs[name] = [definitions[place] for place in places] if name in opened else wiring.combinations[wire]
        for k, place in enumerate(places):
            kept = {} if name in opened else definitions[place]
            definitions[place] = added([(one, kept), (one, {(name, k): one})])

    closed = [SIGNALS, SYSTEMS, *tuned.groups]
    inputs = {name: width for name, width in wiring.widths.items() if name not in closed}
    inputs |= {name: wire.size for name, wire in diagram.signals.items()}
    outputs |= {name: rows for name, rows in wiring.rows.items() if name not in closed}
    widths = {name: wiring.widths[name] for name in closed[:2]} | inputs
    widths |= {name: wiring.widths[name] for name in tuned.groups}
    if tuned.parts:
        inputs[TUNED_OUTPUTS] = sum(wiring.widths[name] for name in tuned.groups)
        outputs[TUNED_INPUTS] = [row for name in tuned.groups for row in wiring.rows[name]]

    rows = [*definitions, *wiring.rows.get(SYSTEMS, ()), *(row for own in outputs.values() for row in own)]
    starts = dict(zip(widths, accumulate(widths.values(), initial=0), strict=False))
    entries = {(i, starts[group] + k): weight for i, row in enumerate(rows) for (group, k), weight in row.items()}
    owners = [
        _Owner(step.output.label, step.equation.label, step.output in diagram.quotients) for step in wiring.owners
    ]
    matrix = _Matrix((len(rows), sum(widths.values())), entries, owners)
    definition = defer(partial(_connected, matrix, diagram.dt), *wiring.systems)
    with_placeholders(definition)  # so that a fault shows now, and not at the solve

    sizes, improper = {name: len(own) for name, own in outputs.items()}, dict[str, str]()
    if RATES in inputs:
        definition, inputs, sizes, improper = differentiated(definition, inputs, sizes, wiring.rate_labels)
    for name, label in improper.items():
        if name not in diagram.signals:
            raise improper_path(name, label)

    # With nothing to tune of its own, a model that has an input u and a signal y takes a controller as a plant does.
    takes_controller = not tuned.parts and CONTROL in diagram.inputs and MEASUREMENT in diagram.signals
    ports = (CONTROL, MEASUREMENT) if takes_controller else (TUNED_OUTPUTS, TUNED_INPUTS)
    return ModelPlant(definition, inputs, sizes, tuned, ports, improper=improper)


def improper_path(source: str, label: str) -> InputError:
    """The error for an input of the plant that passes straight to the factor with this label."""
    described = {TUNED_OUTPUTS: "the output of a tuned block", PHI_OUTPUTS: "a non-linear term"}.get(source, source)
    return InputError(
        f"{label} is improper: it has more zeros than poles, and the path to it from {described} has too few poles to "
        f"make up for that. {WAY_OUT}"
    )


def _connected(matrix: _Matrix, dt: float | None, *systems: System) -> System:
    """The system from the plant's inputs to its outputs."""
    check_capacity("The model", sum(core_of(system).order for system in systems), "states", MAX_STATES)
    (height, width), signals = matrix.shape, len(matrix.owners)
    returned, handed = (sum(system.shape[side] for system in systems) for side in (0, 1))
    read = np.r_[: signals + handed, height : height + returned]
    fed = np.r_[:signals, width : width + handed, signals : signals + returned]
    try:
        with np.errstate(over="raise", invalid="raise"):
            system = connect(stack(exact_gain(matrix.rounded(), matrix.in_fractions, dt), *systems), read, fed)
    except AlgebraicLoopError as error:
        raise _unsolvable([matrix.owners[link] for link in error.links if link < signals]) from None
    except ArithmeticError:
        raise InputError("The model has numbers that floating point cannot hold. Rescale its signals.") from None
    for name in "ABCD":
        check_entries("The model", getattr(core_of(system), name))
    return system


def _unsolvable(owners: Sequence[_Owner]) -> IllPosedError:
    if all(owner.is_quotient for owner in owners):
        return IllPosedError(
            f"{owners[0].equation}: It divides by a block that is tuned or has no invertible direct term, so the path "
            "may be improper. Write the whole quotient as one formula, as in (s + 1)/(0.1*s + 1)."
        )
    signals = list(dict.fromkeys(owner.signal for owner in owners))[:_MAX_NAMED]
    equations = list(dict.fromkeys(owner.equation for owner in owners))[:_MAX_NAMED]
    return IllPosedError(
        f"{', '.join(equations)}: The algebraic loop through {', '.join(signals)} has a gain of 1, so it has no unique "
        "solution. Check its signs, or put a lag in it."
    )
