"""The paper's loop through the solution of a quadratic program, which is a piecewise-affine map.

The output matrix is scaled by ρ. Between the two values of ρ that the paper names, the circle criterion fails, and the
small-gain test in a pair of polyhedral norms |T·|∞ and |S·|∞ still proves the loop bounded.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.coupled.polytopes import dual_norms
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.polyhedral import polyhedral_bound
from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.plant import Plant
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.runs.paper.finding import Finding, numbers, statement

PROGRAM = QuadraticProgram(np.eye(2), [[1, -1], [-1, -1], [-1, 0], [0, -1]], [3, 0, 0, 1])
PAPERS_T = np.array([[2, -1], [0, 1]])
PAPERS_S = np.array([[0, 1], [0.5, 0.5], [0.5, -0.5]])
# For each ρ: the paper's peak gain, its H∞ norm, and the stability that follows.
PAPERS_NORMS = {0.434: ("0.8687", "0.9995", "l2"), 0.499: ("0.9988", "1.2597", "bibo")}
# The two balls share corners, where the one can stick out of the other by round-off.
_ROUND_OFF = 1e-9


def loop_at(rho: float) -> Lure:
    plant = Plant(A=[[-1, 2], [0.001, -3]], B={P: [[2, -1], [0, 1]]}, C={Q: rho * np.array([[1, 0], [1, 1]])})
    return Lure(plant, PROGRAM)


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding]:
    bound = polyhedral_bound(loop_at(1))
    yield numbers("Faces of the feasible set", "8", len(PROGRAM.pieces))
    yield statement("Rows of T", _rows(PAPERS_T), _rows(bound.T))
    yield statement("Rows of S", _rows(PAPERS_S), _rows(bound.S)).explained(
        "The unit ball of S is a free choice, and ours holds the paper's hexagon.",
        is_shown=dual_norms(bound.radius * bound.S, PAPERS_S).max() <= 1 + _ROUND_OFF,
    )
    along_edge = max(PROGRAM.pieces, key=lambda piece: piece.slope[0, 1])
    yield numbers("Offset of the piece along x1 − x2 = 3", "1.5, -1.5", along_edge.offset.tolist())
    sector = Multiplier(np.eye(4), np.kron([[0, 0.5], [0.5, -1]], np.eye(2)))  # pᵀ(q − p) ≥ 0
    for rho, (polyhedral, circle, kind) in PAPERS_NORMS.items():
        loop = loop_at(rho)
        gain = peak_gain(bound.transform(loop.plant).channel(P, Q)).value
        yield numbers(f"Polyhedral peak gain at ρ = {rho}", polyhedral, bound.radius * gain)
        hinf = hinf_norm(sector.transform(loop.plant).channel(P, Q)).value
        yield numbers(f"Circle criterion at ρ = {rho}", circle, hinf)
        yield statement(f"Certificate at ρ = {rho}", kind, certify(loop).kind)


def _rows(matrix: Array) -> str:
    """The rows, sorted. `polyhedral_bound` and the paper both start each with a positive entry."""
    return " ".join(f"[{a:g}, {b:g}]" for a, b in sorted((matrix.round(6) + 0.0).tolist()))
