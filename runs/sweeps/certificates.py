"""The certificates and the sectors of a front's points."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.models.conversion.controller import Controller
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.grid import Grid
from peakgain.runs.sweeps.session import Results, Session


def with_certificates(
    session: Session, loop: Lure, grid: Grid, results: Results, center: Callable[[Values], float | None]
) -> Results:
    """A point whose test breaks or is interrupted keeps its controller, and says that nothing is proved."""

    def question(values: Values) -> tuple[Values, Controller | None, float | None]:
        controller = results(values).controller
        return values, controller, center(values) if controller else None

    proofs = session.each(partial(_proof, loop), grid, "Certifying", question)

    def at(values: Values) -> Result:
        proof = proofs(values)
        unfinished = Certificate("none", reason=f"No test of the non-linear loop was finished. {proof.reason}")
        return replace(results(values), certificate=unfinished if proof.certificate is None else proof.certificate)

    return at


def _proof(loop: Lure, question: tuple[Values, Controller | None, float | None]) -> Result:
    values, controller, center = question
    if controller is None:
        return Result("failed", certificate=Certificate("none", reason="The point has no controller."))
    return Result("solved", certificate=certify(loop.at(values), controller, center=center))
