"""What has been proved about a non-linear loop."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from peakgain.analysis.linear.norm import rounded_up
from peakgain.models.arrays import as_array, as_json

Kind = Literal["l2", "bibo", "none"]
Basis = Literal["derived", "given"]


@dataclass(frozen=True)
class SignalBound:
    """|q(t)|∞ ≤ k0·|x(0)|∞ + k1·sup|w|∞ + k2 for all t, where x holds the states of the plant and the controller.

    Any delays are empty at the start.
    Under an asymptotic sector, the centred ψ = φ − center·q has |ψ| ≤ radius·|q| for |q| > M, and |ψ| ≤ L elsewhere.
    """

    k0: float
    k1: float
    k2: float
    L: float | None = None
    M: float | None = None

    def peak(self, disturbance: Any = 0.0, initial: Any = 0.0) -> float:
        """How large q can become, for a peak of the disturbances and an initial state."""
        sizes = (
            np.abs(as_array(*given)).max(initial=0) for given in (("initial", initial), ("disturbance", disturbance))
        )
        return self.k2 + sum(gain * float(size) for gain, size in zip((self.k0, self.k1), sizes, strict=True) if size)

    def __str__(self) -> str:
        k0, k1, k2 = (f"{rounded_up(k, 4):.4g}" for k in (self.k0, self.k1, self.k2))
        return f"|q| ≤ {k0}·|x(0)| + {k1}·|w| + {k2}, with any delays empty at the start"


@dataclass(frozen=True)
class Certificate:
    """`l2`: the steady state attracts every solution, and the L2 gain is finite. `bibo`: q keeps within `bound`.

    `margin` is 1 less the small-gain product of `test`, and `witness` is the data that rechecks it. `locally_stable`
    speaks of the equilibrium at which q is `steady_state`, and is None where nothing is proved either way.
    """

    kind: Kind
    test: str | None = None
    margin: float | None = None
    locally_stable: bool | None = None
    basis: Basis | None = None
    witness: Mapping[str, Any] = field(default_factory=dict)
    bound: SignalBound | None = None
    steady_state: tuple[float, ...] | None = None
    reason: str | None = None

    @property
    def certified(self) -> bool:
        return self.kind != "none"

    def __bool__(self) -> bool:
        return self.certified

    def __str__(self) -> str:
        local = {True: "is locally exponentially stable", False: "is unstable", None: "is not proved locally stable"}
        about = f"The steady state {local[self.locally_stable]}."
        if not self.certified:
            return f"No global stability is proved. {self.reason} {about}"
        claim = ", if the given sector is right" if self.basis == "given" else ""
        verdict = "L2-stable" if self.kind == "l2" else "BIBO-stable"
        text = f"The loop is {verdict} by the {self.test} test, with margin {self.margin:.3g}{claim}. {about}"
        if self.bound is None:
            return text
        return f"{text} {self.bound}."

    def to_dict(self) -> dict[str, Any]:
        """The certificate as strict JSON."""
        return {key: as_json(value) for key, value in asdict(self).items()}


UNFINISHED = Certificate("none", reason="No test of the non-linear loop was finished.")
