"""Piecewise-affine non-linearities, given as a list of polyhedra with an affine map on each.

The map keeps its pieces twice: as they were `given`, for storing and for exact arithmetic, and with normalised rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_array, as_matrix, size_of
from peakgain.models.errors import InputError, unknown
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.polyhedron import (
    FLAT,
    MAX_PIECES,
    Piece,
    as_constraints,
    check_enumerable,
    everywhere,
    polyhedron,
    uncovered_point,
)

_KEYS = ("L", "b", "slope", "offset")
_WAY_OUT = "Bound the map by a matrix sector or a 2-norm instead, which uses the polytope approximation."


@dataclass(frozen=True, eq=False, init=False)
class PiecewiseAffine(Nonlinearity):
    """φ(q) = slope·q + offset on each of several polyhedra L q ≤ b. The map may jump.

    Parameters
    ----------
    pieces : list of dict
        Each has the keys "L", "b", "slope" and, unless it is zero, "offset". The pieces must cover every q. Where they
        overlap, the first holds.

    Examples
    --------
    >>> left = {"L": [[1]], "b": [0], "slope": [[0.1]]}
    >>> right = {"L": [[-1]], "b": [0], "slope": [[2]]}
    >>> pg.PiecewiseAffine([left, right])([3]).tolist()
    [6.0]
    """

    pieces: tuple[Piece, ...]
    given: tuple[Mapping[str, Array], ...]

    def __init__(self, pieces: Sequence[Mapping[str, Any]]) -> None:
        if not isinstance(pieces, list | tuple) or not pieces or not all(isinstance(p, Mapping) for p in pieces):
            raise InputError("pieces must be a list of tables, each with L, b, slope and, if it is not zero, offset.")
        if len(pieces) > MAX_PIECES:
            raise InputError(f"The map has {len(pieces):,} pieces; the limit is {MAX_PIECES}. {_WAY_OUT}")
        given = tuple(_checked(f"pieces[{index}]", piece) for index, piece in enumerate(pieces, 1))
        for index, piece in enumerate(given, 1):
            if piece["slope"].shape != given[0]["slope"].shape:
                raise InputError(
                    f"pieces[{index}].slope is {size_of(piece['slope'])}; it must be of the same size as the first."
                )
        normalised = tuple(Piece(polyhedron(p["L"], p["b"]), p["slope"], p["offset"]) for p in given)
        regions = [piece.region for piece in normalised]
        if (point := uncovered_point(regions, everywhere(regions[0].dimension))) is not None:
            raise InputError(f"No piece holds q = {np.round(point, 6).tolist()}. The pieces must cover every q.")
        object.__setattr__(self, "pieces", normalised)
        object.__setattr__(self, "given", given)

    @property
    def shape(self) -> tuple[int, int]:
        return self.pieces[0].slope.shape[0], self.pieces[0].slope.shape[1]

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        q = np.asarray(q, float).reshape(-1)
        # Round-off can leave q just outside both of two neighbours: then the nearer holds.
        piece = self.pieces[int(np.maximum(self._excess(q), 0).argmin())]
        return np.asarray(piece.slope @ q + piece.offset)

    def jacobian(self, q: Array) -> Array | None:
        near = [p for p, e in zip(self.pieces, self._excess(q), strict=True) if e <= FLAT * np.abs(q).max()]
        same = all(np.array_equal(p.slope, near[0].slope) and np.array_equal(p.offset, near[0].offset) for p in near)
        return near[0].slope if near and same else None

    def to_dict(self) -> dict[str, Any]:
        pieces = [{key: value.tolist() for key, value in piece.items()} for piece in self.given]
        return {"kind": "piecewise-affine", "pieces": pieces}

    def _excess(self, q: Array) -> Array:
        return np.array([piece.region.excess(q) for piece in self.pieces])


def _checked(name: str, piece: Mapping[str, Any]) -> dict[str, Array]:
    for key in sorted(piece.keys() - set(_KEYS), key=str):
        raise unknown(f"key of {name}", key, _KEYS)
    for key in ("L", "b", "slope"):
        if key not in piece:
            raise InputError(f"{name} has no {key}. A piece is φ(q) = slope·q + offset where L q ≤ b.")
    slope = as_matrix(f"{name}.slope", piece["slope"])
    if not slope.size:
        raise InputError(f"{name}.slope is empty.")
    L, b = as_constraints(piece["L"], piece["b"], slope.shape[1], f"{name}.")
    check_enumerable(name, max(slope.shape), len(L), _WAY_OUT)
    offset = as_array(f"{name}.offset", piece.get("offset", np.zeros(len(slope)))).reshape(-1)
    if len(offset) != len(slope):
        raise InputError(f"{name}.offset has {len(offset)} entries, but its slope is {size_of(slope)}.")
    return {"L": L, "b": b, "slope": slope, "offset": offset}
