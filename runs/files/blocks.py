"""Which variables are the blocks of a state-space plant, given its A.

    B, C, D                             from u to y
    B1, B2, C1, C2, D11, D12, ...       1 is w or z and 2 is u or y, as in COMPleib and the textbooks
    Bw, B_load, Cz, Dzu, D_z_load       the signals that they name

Such names are also those of much else in a workspace: a damping `c`, a bandwidth `bw`, a controllability matrix `Co`,
a controller's `Bk`. So a variable is a block only if its shape fits too, and nothing else explains it. The exception is
a misfit that was surely meant as a block, such as a transposed Bw. It is kept, so that the plant's own check names the
fault, where passing it over would change the plant.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.conversion.fields import field_of
from peakgain.models.errors import InputError
from peakgain.runs.files.values import split_matrix
from peakgain.runs.files.variables import Unreadable

# Where a block goes in a [plant] table: ("B", input), ("C", output) or ("D", output, input).
Place = tuple[str, ...]

# The signals of a B, a C or a D that names none.
PLAIN: Mapping[str, Place] = {"B": ("B", "u"), "C": ("C", "y"), "D": ("D", "y", "u")}
_NUMBERED_INPUTS = {"1": "w", "2": "u"}
_NUMBERED_OUTPUTS = {"1": "z", "2": "y"}
# The signals that goals and loops usually name. A variable for one of them is hardly there by chance.
_USUAL_SIGNALS = frozenset("wupzyq")
# The suffix of a name has one or two characters, or follows an underscore.
_BLOCK_NAME = re.compile(r"([BCD])(?:_(\w+)|(\w{1,2}))?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class BlockVariable:
    """A variable, or a field of the struct B, C or D, whose name is that of a block."""

    name: str
    value: Any
    place: Place
    suffix: str = ""

    @property
    def variable(self) -> str:
        return self.name.partition(".")[0]

    @property
    def matrix(self) -> str:
        return self.place[0]


def shape_of(value: Any) -> tuple[int, ...] | None:
    """The shape of an array, of nested lists or of a matrix written as text. None if it has none."""
    if isinstance(value, np.ndarray | Unreadable):
        return value.shape
    if isinstance(value, str):
        try:
            value = split_matrix(value)
        except InputError:
            return None
    if not isinstance(value, list):
        return None if value is None or isinstance(value, dict) else ()
    widths = {len(row) if isinstance(row, list) else None for row in value}
    if widths <= {None}:
        return (len(value),)
    return (len(value), len(value[0])) if len(widths) == 1 else None


def is_scalar(value: Any) -> bool:
    return shape_of(value) in ((), (1,), (1, 1))


def order_of(value: Any) -> int | None:
    """The number of states if the value can be a state matrix, or else None."""
    shape = shape_of(value)
    if shape is None or len(shape) > 2:
        return None
    if 0 in shape:
        return 0
    if is_scalar(value):
        return 1
    return shape[0] if len(shape) == 2 and shape[0] == shape[1] else None


def blocks_of(variables: Mapping[str, Any], state: str, given: Mapping[Place, Any]) -> list[BlockVariable]:
    """The blocks that go with the state matrix called `state`. `given` holds those that a problem file adds."""
    order = order_of(variables[state])
    named = [block for name, value in variables.items() for block in _named_blocks(name, value)]
    if not order:  # a static gain, or a faulty A: there is nothing to fit
        return [block for block in named if not block.suffix]
    named = [block for block in named if not _is_of_another_system(block, variables, named)]

    sides: list[BlockVariable] = []
    for matrix in "BC":
        sides += _chosen_side([block for block in named if block.matrix == matrix], state, order)
    sides = [block for block in sides if not _is_controllability_matrix(block, variables[state], sides)]
    sizes = {block.place: _channels(block.matrix, block.value, order) for block in sides}
    sizes |= {place: _channels(place[0], value, order) for place, value in given.items() if place[0] != "D"}

    # Some write A, b, c, d for one input and one output. Then a small d is as likely as a capital one.
    cases = {state.isupper(), *(block.name[0].isupper() for block in sides)}
    taken = {state, *(block.variable for block in sides)}
    others = [name for name, value in variables.items() if name not in taken and not isinstance(value, str)]
    is_alone = len([name for name in others if field_of(name) != "dt"]) == 1
    direct = [block for block in named if block.matrix == "D"]
    return sides + _chosen_direct_terms(direct, sizes, cases, is_alone=is_alone)


def _named_blocks(name: str, value: Any) -> Iterator[BlockVariable]:
    match = _BLOCK_NAME.fullmatch(name)
    if not match or field_of(name) not in (None, "B", "C", "D"):  # dt and den are no blocks
        return
    matrix, suffix = match[1].upper(), match[2] or match[3] or ""
    if isinstance(value, dict):
        if not suffix:
            yield from (
                BlockVariable(".".join((name, *place[1:])), part, place) for place, part in placed(matrix, value)
            )
    elif not suffix:
        yield BlockVariable(name, value, PLAIN[matrix])
    elif matrix == "B":
        yield BlockVariable(name, value, ("B", _NUMBERED_INPUTS.get(suffix, suffix)), suffix)
    elif matrix == "C":
        yield BlockVariable(name, value, ("C", _NUMBERED_OUTPUTS.get(suffix, suffix)), suffix)
    else:
        signals = suffix.split("_") if "_" in suffix else list(suffix)
        if len(signals) == 2:
            output, input = signals
            signals = [_NUMBERED_OUTPUTS.get(output, output), _NUMBERED_INPUTS.get(input, input)]
        yield BlockVariable(name, value, ("D", *signals), suffix)


def placed(matrix: str, value: Any) -> Iterator[tuple[Place, Any]]:
    """Each block of a B, C or D, which is one matrix or a table of them by signal."""
    if not isinstance(value, dict):
        yield PLAIN[matrix], value
        return
    for signal, part in value.items():
        if matrix == "D" and isinstance(part, dict):
            yield from (((matrix, signal, input), block) for input, block in part.items())
        else:
            yield (matrix, signal), part


def _is_of_another_system(block: BlockVariable, variables: Mapping[str, Any], named: list[BlockVariable]) -> bool:
    """Whether the block goes with a state matrix of its own, as Bd does with Ad, or Ck with Ak."""
    own_order = order_of(variables.get(_own_state_name(block))) if block.suffix else None
    if not own_order or (block.matrix != "D" and not _channels(block.matrix, block.value, own_order)):
        return False
    family = {other.matrix for other in named if other.suffix == block.suffix}
    if block.suffix in ("1", "2", *_USUAL_SIGNALS):  # an A1 or a weight's Aw can stand beside the plant's B1 or Bw
        plain = {other.matrix for other in named if not other.suffix}
        has_direct_terms = any(other.matrix == "D" and len(other.suffix) == 2 for other in named)
        return family >= {"B", "C"} and plain >= {"B", "C"} and ("D" in family or not has_direct_terms)
    return True


def _own_state_name(block: BlockVariable) -> str:
    return ("A" if block.name[0].isupper() else "a") + block.name[1:]


def _channels(matrix: str, value: Any, order: int) -> int | None:
    """The number of columns of a B, or of rows of a C. None if its other size is not the order."""
    shape = shape_of(value)
    if shape is None or len(shape) > 2 or 0 in shape:
        return None
    if len(shape) < 2:  # a flat list is a row or a column, as needed
        length = shape[0] if shape else 1
        return length // order if order in (1, length) else None
    states, channels = shape if matrix == "B" else shape[::-1]
    return channels if states == order else None


def _chosen_side(candidates: list[BlockVariable], state: str, order: int) -> list[BlockVariable]:
    """The plant's blocks among the candidates for B, or among those for C."""
    fitting = [block for block in candidates if _channels(block.matrix, block.value, order)]
    in_case = [block for block in fitting if block.name[0].isupper() == state.isupper()]
    if in_case:  # beside B, a scalar b or bw is a coefficient, even if the order is 1
        places = {block.place for block in in_case}
        fitting = [b for b in fitting if b in in_case or not (is_scalar(b.value) or b.place in places)]
    places = {block.place for block in fitting}
    misfits = [block for block in candidates if block.place not in places]
    meant = [block for block in misfits if _is_meant_as_block(block, order, has_other=bool(fitting))]
    meant_in_case = [block for block in meant if block.name[0].isupper() == state.isupper()]
    if fitting or meant_in_case:
        meant = meant_in_case
    return [block for block in candidates if block in fitting or block in meant]


def _is_meant_as_block(block: BlockVariable, order: int, *, has_other: bool) -> bool:
    """Whether a B or a C that does not fit is a faulty block, and not something else of that name."""
    if not block.suffix and (not has_other or block.name != block.variable):
        return True
    shape = shape_of(block.value)
    return block.place[1] in _USUAL_SIGNALS and (shape is None or (order > 1 and order in shape))


def _is_controllability_matrix(block: BlockVariable, A: Any, sides: list[BlockVariable]) -> bool:
    """Whether a C is [B, AB, A²B, ...]. With one input that matrix is square, so it fits as an output."""
    if block.matrix != "C" or not block.suffix or block.place[1] in _USUAL_SIGNALS:
        return False
    order = order_of(A)
    if order_of(block.value) != order:
        return False
    if block.suffix.lower() == "o":  # MATLAB's manual writes Co = ctrb(A, B)
        return True
    matrices = [A, block.value, *(side.value for side in sides if side.matrix == "B")]
    if order == 1 or not all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return False
    A, columns, *inputs = (matrix.astype(complex) for matrix in matrices)
    with np.errstate(all="ignore"):
        starts_with_B = any(np.array_equal(columns[:, 0], B.ravel()) for B in inputs)
        return starts_with_B and np.allclose(columns[:, 1:], A @ columns[:, :-1], atol=0)


def _chosen_direct_terms(
    candidates: list[BlockVariable], sizes: Mapping[Place, int | None], cases: set[bool], *, is_alone: bool
) -> list[BlockVariable]:
    """The plant's blocks among the candidates for D.

    `cases` says whether its other matrices have capital names, small ones or both. With `is_alone`, the file holds just
    one more variable than those, so that one is not there by chance.
    """
    chosen = []
    for block in candidates:
        in_case = block.name[0].isupper() in cases
        if len(block.place) != 3:
            if in_case and _names_one_signal(block, sizes):
                chosen.append(block)  # it is refused if this turns out to be the plant
            continue
        _, output, input = block.place
        if ("C", output) not in sizes or ("B", input) not in sizes:
            is_block = is_alone and in_case  # the plant's check names the signal that is missing
        elif is_scalar(block.value) and not block.suffix and block.name == block.variable:
            # It may be a diameter or a damping.
            is_block = is_alone or (in_case and sizes["C", output] == sizes["B", input] == 1) or _is_zero(block.value)
        else:
            is_block = in_case or _has_size(block.value, sizes["C", output], sizes["B", input])
        if is_block:
            chosen.append(block)
    for letter in ("D", "d"):  # of the two, the one in the case of the other matrices wins
        if cases == {letter.isupper()} or (len(cases) == 2 and letter == "D"):
            places = {block.place for block in chosen if block.name[0] == letter}
            chosen = [block for block in chosen if block.name[0] == letter or block.place not in places]
    return chosen


def _names_one_signal(block: BlockVariable, sizes: Mapping[Place, int | None]) -> bool:
    """Whether a D such as D1 or Dw is named after a signal of the plant, and is not zero."""
    signal = block.place[1]
    places = ("B", _NUMBERED_INPUTS.get(signal, signal)), ("C", _NUMBERED_OUTPUTS.get(signal, signal))
    is_numbered_alone = signal == "2" and not {("B", "w"), ("C", "z")} & sizes.keys()
    return any(place in sizes for place in places) and not is_numbered_alone and not _is_zero(block.value)


def _has_size(value: Any, rows: int | None, columns: int | None) -> bool:
    return shape_of(value) == (rows, columns) or (is_scalar(value) and rows == columns == 1)


def _is_zero(value: Any) -> bool:
    return not value.any() if isinstance(value, np.ndarray) else bool(value == 0)
