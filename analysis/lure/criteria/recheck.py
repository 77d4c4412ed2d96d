"""Checking a stored certificate against the loop that it speaks of.

The proof is repeated from the stored test and witness, with no search, and the stored steady state is proved to exist
again. Then each stored claim is compared with what was proved. No tolerance here has a unit.
"""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, TypeGuard

import numpy as np

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.closing import as_loop, controller_for
from peakgain.analysis.lure.criteria.catalogue import criterion_named
from peakgain.analysis.lure.criteria.certify import explanation
from peakgain.analysis.lure.criteria.checker import LEAST_MARGIN, SmallGainChecker
from peakgain.analysis.lure.equilibria.steady_state import Equilibria, SteadyState
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# A margin or a bound comes through several norms, on which two machines agree to this share.
AGREEMENT = 1e-5


def recheck(loop: Lure, controller: Any, stored: Mapping[str, Any]) -> Certificate:
    """The certificate that a stored test and witness give. It is `none` if they prove nothing."""
    return verify_certificate(loop, controller, stored)[0]


def verify_certificate(loop: Lure, controller: Any, stored: Mapping[str, Any]) -> tuple[Certificate, list[str]]:
    """The certificate as it is proved again, and a sentence for each stored claim that this does not bear out."""
    loop = as_loop(loop)
    controller = controller_for(loop.plant, controller)
    rest = _stored_rest(loop, controller, stored.get("steady_state"))
    fresh = _repeated_proof(SmallGainChecker(loop, controller, rest), stored)
    if stored.get("kind") != fresh.kind:
        cause = f" {fresh.reason}" if fresh.reason else ""
        return fresh, [f"certificate.kind is {_shown(stored.get('kind'))}, but its witness gives {fresh.kind}.{cause}"]
    return fresh, [*_global_differences(stored, fresh), *_local_differences(stored, fresh, rest)]


def _stored_rest(loop: Lure, controller: StateSpace | None, q: Any) -> SteadyState | None:
    if not isinstance(q, list | tuple) or len(q) != loop.nonlinearity.shape[1] or not all(map(_is_number, q)):
        return None
    return Equilibria(loop, controller).at(np.array(q, float))


def _repeated_proof(checker: SmallGainChecker, stored: Mapping[str, Any]) -> Certificate:
    name, witness = stored.get("test"), stored.get("witness")
    if name is None:
        return checker.refusal(str(stored.get("reason") or "No test is stored."))
    criterion = criterion_named(name)
    if criterion is None or not isinstance(witness, Mapping):
        return checker.refusal(f"The stored test {name!r:.60} is unknown, or has no witness.")
    try:
        return checker.certificate(criterion, criterion.restore(checker.loop, checker.controller, witness))
    except (Unproved, InputError, IllPosedError) as error:
        return checker.refusal(explanation({criterion.name: str(error)}))


def _global_differences(stored: Mapping[str, Any], fresh: Certificate) -> Iterator[str]:
    for key in ("test", "basis"):
        if stored.get(key) != getattr(fresh, key):
            yield _difference(key, stored.get(key), getattr(fresh, key))
    # A margin is 1 less a product near 1, so its last digits are absolute ones.
    if not _agree(stored.get("margin"), fresh.margin, slack=LEAST_MARGIN):
        yield _difference("margin", stored.get("margin"), fresh.margin)
    bound = stored.get("bound")
    if fresh.bound is not None and isinstance(bound, Mapping):
        for key, value in asdict(fresh.bound).items():
            if not _agree(bound.get(key), value):
                yield _difference(f"bound.{key}", bound.get(key), value)
    elif bound is not None or fresh.bound is not None:
        yield _difference("bound", bound, fresh.bound)


def _local_differences(stored: Mapping[str, Any], fresh: Certificate, rest: SteadyState | None) -> Iterator[str]:
    """Only `l2` must name a steady state and a local verdict. Elsewhere, leaving one out claims less."""
    q, verdict, is_l2 = stored.get("steady_state"), stored.get("locally_stable"), fresh.kind == "l2"
    if q is None:
        if is_l2 or verdict is not None:
            yield f"certificate.locally_stable is {_shown(verdict)}, but certificate.steady_state is missing."
    # A given sector vouches for the origin also where the formula has no value, as sin(q)/q has none.
    elif rest is None and not (is_l2 and isinstance(q, list | tuple) and tuple(q) == fresh.steady_state):
        yield f"certificate.steady_state is {_shown(q)}, which is not shown to be an equilibrium of the loop."
    elif verdict is not fresh.locally_stable and (is_l2 or verdict is not None):
        yield _difference("locally_stable", verdict, fresh.locally_stable)


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def _agree(stored: Any, fresh: float | None, slack: float = 0.0) -> bool:
    if fresh is None:
        return stored is None
    return _is_number(stored) and abs(stored - fresh) <= AGREEMENT * abs(fresh) + slack


def _difference(key: str, stored: Any, fresh: Any) -> str:
    quoted = "the text " if isinstance(stored, str) and not isinstance(fresh, str) else ""
    return f"certificate.{key} is {quoted}{_shown(stored)}, but is recomputed as {_shown(fresh)}."


def _shown(value: Any) -> str:
    """A stored value, short enough for a message."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.10g}" if _is_number(value) else f"{value!s:.80}"
