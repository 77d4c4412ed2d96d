"""What has been proved about a non-linear loop: the records that `certify` returns and that results store."""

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
    """The bound |q(t)| ≤ k0·|x(0)| + k1·sup|w| + k2 for all t, where |·| is the largest entry.

    x holds the states of the plant and the controller, and w all other inputs. Any delays are empty at the start.

    Attributes
    ----------
    k0, k1, k2 : float
        The gains from the initial state and from the disturbance, and the part that φ alone can cause.
    L, M : float or None
        Under an asymptotic sector, ψ = φ − center·q has |ψ| ≤ radius·|q| for |q| > M, and |ψ| ≤ L elsewhere.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> 1.9 < pg.certify(pg.Lure(plant, "2*tanh(q)")).bound.k2 < 2.1
    True
    """

    k0: float
    k1: float
    k2: float
    L: float | None = None
    M: float | None = None

    def peak(self, disturbance: Any = 0.0, initial: Any = 0.0) -> float:
        """How large q can become.

        Parameters
        ----------
        disturbance : float or array_like, optional
            The peak of the disturbances.
        initial : float or array_like, optional
            The initial state, or its largest entry.

        Returns
        -------
        float

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> 10 < pg.certify(pg.Lure(plant, "2*tanh(q)")).bound.peak(initial=10) < 15
        True
        """
        peak = self.k2
        for gain, name, value in ((self.k0, "initial", initial), (self.k1, "disturbance", disturbance)):
            if size := float(np.abs(as_array(name, value)).max(initial=0)):
                peak += gain * size
        return peak

    def __str__(self) -> str:
        k0, k1, k2 = (f"{rounded_up(k, 4):.4g}" for k in (self.k0, self.k1, self.k2))
        return f"|q| ≤ {k0}·|x(0)| + {k1}·|w| + {k2}, with any delays empty at the start"


@dataclass(frozen=True)
class Certificate:
    """What is proved about a non-linear loop under one controller. It is true unless its kind is "none".

    Attributes
    ----------
    kind : {"l2", "bibo", "none"}
        "l2": every solution tends to the one steady state, and the L2 gain is finite. "bibo": q keeps within `bound`.
        "none": nothing global is proved, which does not mean that the loop is unstable.
    test : str or None
        The criterion that held.
    margin : float or None
        1 less its small-gain product.
    locally_stable : bool or None
        True if the steady state is proved locally exponentially stable, False if unstable, and None if neither.
    basis : {"derived", "given"} or None
        Whether the bound on φ is proved, or is your claim.
    witness : dict
        The data from which `peakgain verify` repeats the test.
    bound : SignalBound or None
        For "bibo", the bound on q.
    steady_state : tuple of float or None
        q at an equilibrium that is proved to exist, or None if none is.
    reason : str or None
        For "none", what stopped each test.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> certificate = pg.certify(pg.Lure(plant, "2*tanh(q)"))
    >>> certificate.kind, certificate.steady_state, certificate.locally_stable
    ('bibo', (0.0,), False)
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
        """Whether `l2` or `bibo` is proved."""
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
        """The certificate as a result file stores it.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> pg.certify(pg.Lure(plant, "0.5*tanh(q)")).to_dict()["test"]
        'circle'
        """
        return {key: as_json(value) for key, value in asdict(self).items()}


# What stands in for a certificate when a run ends before it has one.
UNFINISHED = Certificate("none", reason="No test of the non-linear loop was finished.")
