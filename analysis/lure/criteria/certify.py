"""Proving a non-linear loop stable, by trying each criterion in turn."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.closing import as_loop, controller_for
from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR, propose_about
from peakgain.analysis.lure.criteria.catalogue import CRITERIA
from peakgain.analysis.lure.criteria.checker import ALGEBRAIC_LOOP, SmallGainChecker
from peakgain.analysis.lure.small_gain import Criterion, Unproved
from peakgain.models.arrays import as_array
from peakgain.models.equations.model import Model
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.nonlinear.lure import Lure


def certify(loop: Lure | Model, controller: Any = None, *, center: Any = None) -> Certificate:
    """Prove what can be proved about a non-linear loop under a given controller.

    Every criterion that applies is tried. `l2` is preferred to `bibo`, and a derived bound on φ to a given one. A given
    sector to which a counter-example is found is an error.

    Parameters
    ----------
    loop : Lure or Model
        The plant and its non-linearity, or non-linear equations.
    controller : system, float or Result, optional
        K in u = K y. By default there is none. For a model, a result or its tuned blocks by name.
    center : float or array_like, optional
        The centre of an asymptotic sector to try first: one number, or one for each channel.

    Returns
    -------
    Certificate

    Examples
    --------
    Alone, this loop has three equilibria. Feedback leaves one, which attracts every solution:

    >>> plant = pg.Plant([[-1]], B={"p": 1, "u": 1}, C={"q": 1, "y": 1})
    >>> loop = pg.Lure(plant, "2*tanh(q)")
    >>> pg.certify(loop).kind, pg.certify(loop, -1.5).kind
    ('bibo', 'l2')
    """
    loop = as_loop(loop)
    checker = SmallGainChecker(loop, controller_for(loop.plant, controller))
    if not checker.is_well_posed:
        return checker.refusal(ALGEBRAIC_LOOP)
    reasons: dict[str, str] = {}
    given = None  # the first certificate that rests on a claim; a derived one of the same kind would be better
    for criterion in _criteria(loop, center):
        if given is not None and given.kind != criterion.kind:
            break
        try:
            for test in criterion.propose(loop, checker.controller):
                try:
                    certificate = checker.certificate(criterion, test)
                except (Unproved, IllPosedError) as error:
                    reasons[criterion.name] = str(error)
                    continue
                if certificate.basis == "derived":
                    return certificate
                given = given or certificate
        except (Unproved, IllPosedError) as error:
            reasons[criterion.name] = str(error)
    return given or checker.refusal(explanation(reasons))


def _criteria(loop: Lure, center: Any) -> list[Criterion]:
    """The criteria in order. Given a centre, an asymptotic sector about it comes before those about other centres."""
    criteria = list(CRITERIA)
    if center is not None and loop.channels is not None:
        centers, count = as_array("center", center), len(loop.channels)
        if centers.ndim > 1 or centers.size not in (1, count):
            raise InputError(f"center must be a number, or one for each of the {count} channels.")
        about = partial(propose_about, center=np.broadcast_to(centers, count))
        criteria.insert(criteria.index(ASYMPTOTIC_SECTOR), replace(ASYMPTOTIC_SECTOR, propose=about))
    return criteria


def explanation(reasons: Mapping[str, str]) -> str:
    """Why nothing is proved, given each criterion's reason. A reason that several share is stated once."""
    stopped: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        stopped.setdefault(reason, []).append(name)
    sentences = []
    for reason, (*others, last) in stopped.items():
        subject = f"{', '.join(others)} and {last} tests fail" if others else f"{last} test fails"
        sentences.append(f"The {subject}: {_continued(reason)}")
    return " ".join(sentences) or "No test applies to this non-linearity."


def _continued(sentence: str) -> str:
    """The sentence as it reads after a colon. A symbol, such as T or Φ, keeps its case."""
    is_word = sentence[:2].isascii() and (sentence[1:2].islower() or sentence.startswith("A "))
    return sentence[0].lower() + sentence[1:] if is_word else sentence
