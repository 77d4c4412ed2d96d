"""A model's tuned blocks as one controller, and that controller as blocks again.

The structures stand on a diagonal in the order of their names, each as often as it is used, and the coefficients that
hold tuned numbers come last. A model that tunes one structure in one place has just that structure, so it is solved
exactly as the same loop is when it is given as a plant.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.conversion.fields import describes_system
from peakgain.models.equations.tunable import TunedNumbers
from peakgain.models.equations.wiring import COEFFICIENTS, Wiring, group_of
from peakgain.models.errors import InputError, unknown, within
from peakgain.models.structures.block_diagonal import UNNAMED, BlockDiagonal, Part
from peakgain.models.structures.parametrization import controller_for
from peakgain.models.structures.structure import Structure

# A stored controller must equal the one that its blocks give to this share, which allows for round-off alone.
_SAME = 1e-9
_BY_NAME = 'Give the blocks by name, as in {"K": {"kp": 1, "ki": 2}, "k": 0.5}.'


@dataclass(frozen=True, eq=False)
class TunedBlocks:
    """The `parts` of the diagonal by name. The tuned numbers, if there are any, are the part UNNAMED."""

    parts: Mapping[str, Part]
    dt: float | None

    @classmethod
    def of(cls, wiring: Wiring) -> "TunedBlocks":
        diagram, parts = wiring.diagram, {}
        for name, structure in sorted(diagram.structures.items()):
            input, output = diagram.ends[name]
            parts[name] = Part(structure, (output.size, input.size), wiring.widths[group_of(name)] // output.size)
        if idle := diagram.tuned.keys() - {name for each in wiring.coefficients for name in each.variables}:
            raise InputError(f"The tuned number {min(idle)} cancels out of the equations. Leave it out.")
        if diagram.tuned:
            numbers = TunedNumbers(dict(sorted(diagram.tuned.items())), wiring.coefficients)
            parts[UNNAMED] = Part(numbers, (len(wiring.coefficients),) * 2)
        return cls(parts, diagram.dt)

    @property
    def groups(self) -> list[str]:
        """The groups of the wiring that hold the parts' ports, in order."""
        return [COEFFICIENTS if name == UNNAMED else group_of(name) for name in self.parts]

    @cached_property
    def diagonal(self) -> BlockDiagonal:
        return BlockDiagonal(self.parts)

    @property
    def sole(self) -> str | None:
        """The name of the one structure, if it is used once and nothing else is tuned."""
        uses = [name for name, part in self.parts.items() for _ in range(part.copies)]
        return uses[0] if len(uses) == 1 and uses[0] != UNNAMED else None

    @property
    def structure(self) -> Structure | None:
        """What a solve tunes, or None if the model has no tuned block."""
        if self.sole is not None:
            return self.parts[self.sole].structure
        return self.diagonal if self.parts else None

    @property
    def numbers(self) -> TunedNumbers | None:
        part = self.parts.get(UNNAMED)
        return part.structure if part is not None and isinstance(part.structure, TunedNumbers) else None

    @property
    def names(self) -> list[str]:
        """Those of the structures, and then those of the numbers."""
        return [*(name for name in self.parts if name != UNNAMED), *(self.numbers.numbers if self.numbers else ())]

    def with_structure(self, structure: Structure) -> "TunedBlocks":
        """These blocks as a problem with this structure tunes them. A sole block may be given any other structure."""
        if self.sole is not None:
            return replace(self, parts={self.sole: replace(self.parts[self.sole], structure=structure)})
        return replace(self, parts=structure.parts) if isinstance(structure, BlockDiagonal) else self

    def is_like(self, other: "TunedBlocks") -> bool:
        """Whether one controller means the same blocks in both models."""

        def layout(blocks: TunedBlocks) -> tuple[Any, ...]:
            parts = [(name, part.shape, part.copies) for name, part in blocks.parts.items()]
            return parts, blocks.numbers and blocks.numbers.coefficients

        return layout(self) == layout(other)

    def split(self, controller: Controller | None) -> dict[str, Controller | float]:
        """Each tuned block by name: a controller, or a number. None switches the structures off."""
        if controller is None:
            if self.numbers:
                raise InputError(f"There is no value for {', '.join(self.numbers.numbers)}. {_BY_NAME}")
            return {}
        if self.sole is not None:
            return {self.sole: controller}
        parts = self.diagonal.split(controller)
        numbers = parts.pop(UNNAMED).parameters if UNNAMED in parts else {}
        return {**parts, **{name: float(np.asarray(value).item()) for name, value in numbers.items()}}

    def controller(self, given: Any) -> Controller:
        """The one controller for a result, for the blocks by name, or for the whole diagonal in any form."""
        by_name = getattr(given, "blocks", None)
        if isinstance(by_name, Mapping) and by_name:
            given = by_name
        if isinstance(given, Mapping) and self._is_by_name(given):
            return self._joined(self._nested(given))
        if self.sole is not None:
            part = self.parts[self.sole]
            return controller_for(part.structure, given, part.shape, self.dt)
        try:
            whole = as_controller(given, self.diagonal.shape, self.dt, may_be_improper=True)
        except InputError as error:
            raise InputError(f"{error} The model tunes {', '.join(self.names)}. {_BY_NAME}") from None
        self._check_diagonal(whole)
        return whole

    def _is_by_name(self, given: Mapping[Any, Any]) -> bool:
        if given.keys() == set(self.names):
            return True
        if self.sole is not None:
            return any(str(key).startswith(f"{self.sole}.") or key == self.sole for key in given)
        return not describes_system(given)

    def _nested(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        """The blocks by name, where {"C1.kp": 2} has become {"C1": {"kp": 2}}."""
        names, blocks = self.names, {key: value for key, value in given.items() if key in self.names}
        parameters: dict[str, dict[str, Any]] = {}
        for key in (key for key in given if key not in blocks):
            block, _, parameter = str(key).rpartition(".")
            if block == UNNAMED or block not in self.parts or block in blocks:
                raise unknown("tuned block", key, names)
            parameters.setdefault(block, {})[parameter] = given[key]
        blocks |= parameters
        if missing := [name for name in names if name not in blocks]:
            raise InputError(f"There is no value for {', '.join(missing)}. {_BY_NAME}")
        return blocks

    def _joined(self, blocks: Mapping[str, Any]) -> Controller:
        controllers = {}
        for name, part in self.parts.items():
            if isinstance(part.structure, TunedNumbers):
                controllers[name] = part.structure.controller(blocks, self.dt)
            else:
                with within(name):
                    controllers[name] = controller_for(part.structure, blocks[name], part.shape, self.dt)
        return self.diagonal.join(controllers) if self.sole is None else controllers[self.sole]

    def _check_diagonal(self, whole: Controller) -> None:
        """Refuse a controller that couples the blocks, whose copies differ, or whose gains are not its numbers'."""
        rebuilt = self._joined(self._nested(self.split(whole)))
        pairs = ((getattr(whole, name), getattr(rebuilt, name)) for name in (*"ABCD", "derivatives"))
        is_alike = (rebuilt.order, rebuilt.rates) == (whole.order, whole.rates)
        if not is_alike or not all(np.allclose(*pair, rtol=_SAME, atol=0) for pair in pairs):
            raise InputError(f"The controller is not made of the blocks {', '.join(self.names)}. {_BY_NAME}")
