"""The criteria under a filter (q̃, p̃) = Ψ (q, p) that the user gives.

A multiplier says that φ is a contraction from q̃ to p̃ in energy, which with the H∞ norm proves `l2`. A `Contraction`
says the same of the peaks, which with the peak gain proves `bibo`. A Zames–Falb multiplier is proved from the slopes
of φ. The others are claims, against which a counter-example is searched for.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np

from peakgain.analysis.lure.coupled.monotone import monotone_pair, needs_odd_phi
from peakgain.analysis.lure.coupled.signal_counterexamples import energy_counterexample, peak_counterexample
from peakgain.analysis.lure.criteria.coupled_circle import rest_point
from peakgain.analysis.lure.criteria.witness import same, stored_steady_state
from peakgain.analysis.lure.small_gain import (
    NEW_P,
    NEW_Q,
    Criterion,
    SmallGain,
    TuningTarget,
    Unproved,
    Witness,
    with_data_error,
)
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import scaled
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms.contraction import Contraction
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.zames_falb import ZamesFalb, slope_pair


def _filtered_plant(plant: Plant, transform: Callable[[Plant], Plant], reads: Array | None = None) -> Plant:
    """The transform of the loop from p to reads·q, with its new signals called p~ and q~, and q itself kept."""
    every = np.eye(plant.outputs.total)
    copy = every[plant.outputs.indices(Q)] if reads is None else reads @ every[plant.outputs.indices(Q)]
    # A transform acts on the output that is called q. So a copy takes that name, and the two swap back afterwards.
    swapped = {Q: NEW_Q, NEW_Q: Q}
    outputs = {swapped.get(name, name): size for name, size in plant.outputs.items()} | {Q: len(copy)}
    system = scaled(with_data_error(plant).system, left=np.vstack([every, copy]))
    new = transform(Plant.named(system, plant.inputs, outputs))
    inputs = {NEW_P if name == P else name: size for name, size in new.inputs.items()}
    return Plant.named(new.system, inputs, {swapped.get(name, name): size for name, size in new.outputs.items()})


def _refuse_if_broken(loop: Lure, claim: str, signal: str | None) -> None:
    """Raise an error if a signal was found on which φ breaks the claim."""
    if signal and loop.nonlinearity.time_varying:  # the search mixes values of φ from different times
        raise Unproved(f"φ changes with t, and its values can be ordered so as to break {claim}.")
    if signal:
        raise InputError(f"The multiplier is false: φ breaks {claim} where q is {signal}.")


def _claimed_iqc(loop: Lure, multiplier: Multiplier) -> SmallGain:
    plant = _filtered_plant(loop.plant, multiplier.transform)
    _refuse_if_broken(loop, "its IQC", energy_counterexample(loop.nonlinearity, multiplier.j_factor))
    return SmallGain(plant, {"multiplier": loop.multiplier.to_dict()}, basis="given")


def _iqc(loop: Lure, about: Array | None) -> SmallGain:
    """A Zames–Falb multiplier is proved where the slopes of φ are. Any other is the user's claim, about the origin."""
    given, (p_size, q_size) = loop.multiplier, loop.nonlinearity.shape
    if isinstance(given, Multiplier):
        return _claimed_iqc(loop, given)
    if loop.nonlinearity.time_varying:
        raise Unproved("A Zames–Falb multiplier needs a φ that does not change with t.")
    needs_odd = needs_odd_phi(given.filter)
    found = monotone_pair(loop.nonlinearity, odd=needs_odd)
    if found is None or (needs_odd and about is not None):
        if p_size != q_size:
            raise InputError("A Zames–Falb multiplier needs a φ with as many outputs as inputs.")
        return _claimed_iqc(loop, given.between(slope_pair(np.tile(given.slopes, (q_size, 1)))))
    pair, reads = found
    witness = {"multiplier": given.to_dict()} | ({} if about is None else {"about": about.tolist()})
    return SmallGain(_filtered_plant(loop.plant, given.between(pair).transform, reads), witness, about=about)


def _l2_test(loop: Lure, controller: StateSpace | None) -> SmallGain | None:
    if not isinstance(loop.multiplier, Multiplier | ZamesFalb):
        return None
    is_incremental = isinstance(loop.multiplier, ZamesFalb) and not loop.nonlinearity.time_varying
    return _iqc(loop, rest_point(loop, controller) if is_incremental else None)


def _bibo_test(loop: Lure, controller: StateSpace | None) -> SmallGain | None:
    return _claimed_contraction(loop, loop.multiplier) if isinstance(loop.multiplier, Contraction) else None


def _claimed_contraction(loop: Lure, given: Contraction) -> SmallGain:
    plant = _filtered_plant(loop.plant, given.transform)
    _refuse_if_broken(loop, "its bound on the peak", peak_counterexample(loop.nonlinearity, given.psi, given.k))
    return SmallGain(plant, {"multiplier": given.to_dict()}, given.k, "given")


def _check_same_multiplier(loop: Lure, witness: Witness, kinds: Any) -> None:
    if not isinstance(loop.multiplier, kinds) or not same(loop.multiplier.to_dict(), witness.get("multiplier")):
        raise Unproved("The witness's multiplier is not the loop's.")


def _restore_iqc(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    _check_same_multiplier(loop, witness, Multiplier | ZamesFalb)
    return _iqc(loop, stored_steady_state(loop, controller, witness).q if "about" in witness else None)


def _restore_contraction(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    _check_same_multiplier(loop, witness, Contraction)
    return _claimed_contraction(loop, loop.multiplier)


def _criterion(
    name: str,
    kind: Literal["l2", "bibo"],
    test: Callable[[Lure, StateSpace | None], SmallGain | None],
    restore: Callable[[Lure, StateSpace | None, Witness], SmallGain],
) -> Criterion:
    """A criterion that has one transform at most."""

    def propose(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
        if found := test(loop, controller):
            yield found

    def program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
        found = None if attempt else test(loop, None)
        return None if found is None else TuningTarget(found.plant, found={**found.witness, "basis": found.basis})

    return Criterion(name, kind, propose, restore, program)


MULTIPLIER = _criterion("multiplier", "l2", _l2_test, _restore_iqc)
CONTRACTION = _criterion("contraction", "bibo", _bibo_test, _restore_contraction)
