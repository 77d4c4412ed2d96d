"""Several structures side by side, as one controller diag(K1, K2, ...).

Whatever is tuned in a linear system can be pulled out of it into such a diagonal: the controllers of a cascade, a
stiffness of the plant, a scaling, a multiplier. The rest of the system is then an ordinary plant, whose u and y list
the parts' outputs and inputs in order, and the usual solve tunes all the parts at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import block_diagonal
from peakgain.models.conversion.controller import (
    Controller,
    exact_derivative,
    improper_controller,
    proper_part,
)
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, stack
from peakgain.models.structures.settings import comparisons_of
from peakgain.models.structures.structure import KEYED_SETTINGS, Block, Matrices, Scale, Structure, Symbols

# The parameters of the part with this name keep their own names.
UNNAMED = ""


@dataclass(frozen=True, eq=False)
class Part:
    """One structure on the diagonal, with its `shape` = (outputs, inputs). Its `copies` share their parameters."""

    structure: Structure
    shape: tuple[int, int]
    copies: int = 1


@dataclass(frozen=True, eq=False, init=False)
class BlockDiagonal(Structure):
    """The `parts`, by name, along a diagonal. The parameter kp of the part C1 is called "C1.kp".

    Each part brings its own fixed entries, bounds, starting values and constraints.
    """

    name = "block-diagonal"

    parts: Mapping[str, Part]

    def __init__(self, parts: Mapping[str, Part]) -> None:
        object.__setattr__(self, "parts", dict(parts))
        settings = {
            setting: _qualified({name: getattr(part.structure, setting) for name, part in parts.items()})
            for setting in KEYED_SETTINGS
        }
        super().__init__(**settings, constraints=partial(_constraints, self.parts))

    @property
    def shape(self) -> tuple[int, int]:
        """(controls, measurements) of the whole diagonal."""
        shapes = [part.shape for part in self.parts.values() for _ in range(part.copies)]
        return sum(rows for rows, _ in shapes), sum(columns for _, columns in shapes)

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        if (controls, measurements) != self.shape:
            raise InputError(
                f"The tuned blocks are {self.shape[0]}×{self.shape[1]} in all, "
                f"but the plant's u and y make them {controls}×{measurements}."
            )
        return _qualified({name: part.structure.blocks(*part.shape) for name, part in self.parts.items()})

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        blocks = [
            part.structure.matrices(_parameters_of(name, part, parameters), dt)
            for name, part in self.parts.items()
            for _ in range(part.copies)
        ]
        A, B, C, D = (ca.diagcat(*map(ca.SX, matrices)) for matrices in zip(*blocks, strict=True))
        return A, B, C, D

    def derivative(self, parameters: Symbols, dt: float | None) -> ca.SX | None:
        blocks = []
        for name, part in self.parts.items():
            own = part.structure.derivative(_parameters_of(name, part, parameters), dt)
            blocks += [ca.SX(*part.shape) if own is None else own] * part.copies
        return ca.diagcat(*blocks)

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        scales = self._scales(scale)
        return _qualified({name: part.structure.guess(rng, scales[name]) for name, part in self.parts.items()})

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        scales, values = self._scales(scale), {}
        for name, block in self.split(controller).items():
            if (found := self.parts[name].structure.read(block, rng, scales[name])) is None:
                return None
            values[name] = found
        return _qualified(values)

    def join(self, controllers: Mapping[str, Controller]) -> Controller:
        """The diagonal that has these controllers, one for each part by name."""
        blocks = [controllers[name] for name, part in self.parts.items() for _ in range(part.copies)]
        diagonal = stack(*map(proper_part, blocks))
        parameters = _qualified({name: controllers[name].parameters for name in self.parts})
        derivatives = tuple(
            block_diagonal([exact_derivative(each, k) for each in blocks])
            for k in range(max(len(each.derivatives) for each in blocks))
        )
        return improper_controller(core_of(diagonal), derivatives, parameters=parameters)

    def split(self, controller: Controller) -> dict[str, Controller]:
        """Each part's controller, by name, with the states that its inputs and outputs are connected to."""
        A, B, C, D = controller.A, controller.B, controller.C, controller.D
        linked, blocks = (A != 0) | (A.T != 0), {}
        for name, (rows, columns) in self._places().items():
            states = B[:, columns].any(axis=1) | C[rows].any(axis=0)
            # Add the states that A links to these, until no more are found.
            while (neighbours := linked[states].any(axis=0) & ~states).any():
                states |= neighbours
            part = self.parts[name]
            named = _parameters_of(name, part, controller.parameters) if part.structure.reports_parameters else {}
            matrices = A[np.ix_(states, states)], B[states, columns], C[rows, states], D[rows, columns].copy()
            derivatives = tuple(matrix[rows, columns] for matrix in controller.derivatives)
            blocks[name] = Controller(*matrices, controller.dt, parameters=named, derivatives=derivatives)
        return blocks

    def _places(self) -> dict[str, tuple[slice, slice]]:
        """The rows and columns of each part's first copy."""
        places, row, column = {}, 0, 0
        for name, part in self.parts.items():
            outputs, inputs = part.shape
            places[name] = slice(row, row + outputs), slice(column, column + inputs)
            row, column = row + part.copies * outputs, column + part.copies * inputs
        return places

    def _scales(self, scale: Scale) -> dict[str, Scale]:
        return {
            name: replace(scale, controls=scale.controls[rows], measurements=scale.measurements[columns])
            for name, (rows, columns) in self._places().items()
        }


def _qualified(by_part: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """{"C1": {"kp": 2}} as {"C1.kp": 2}."""
    return {_full_name(part, name): value for part, values in by_part.items() for name, value in values.items()}


def _full_name(part: str, parameter: str) -> str:
    return parameter if part == UNNAMED else f"{part}.{parameter}"


def _parameters_of(name: str, part: Part, qualified: Mapping[str, Any]) -> dict[str, Any]:
    """One part's parameters, by the names that its own structure gives them."""
    full_names = {own: _full_name(name, own) for own in part.structure.blocks(*part.shape)}
    return {own: qualified[full] for own, full in full_names.items() if full in qualified}


def _constraints(parts: Mapping[str, Part], parameters: Symbols) -> list[Any]:
    return [
        comparison
        for name, part in parts.items()
        for comparison in comparisons_of(part.structure, _parameters_of(name, part, parameters))
    ]
