"""Takagi–Sugeno models: convex combinations of linear maps, with weights that depend on q and t."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_matrix, size_of
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import Formulas, formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity


@dataclass(frozen=True, eq=False, init=False)
class TakagiSugeno(Nonlinearity):
    """The blend φ(t, q) = Σ μᵢ(t, q)·modelsᵢ·q, where μ is the weights divided by their sum.

    A weight that is negative, or has no value, counts as zero. Where all do, the models count alike. So μ is a convex
    combination whatever the formulas are, and a certificate's `kind` holds for any weights.

    Parameters
    ----------
    models : list of array_like
        Matrices of one size, each from q to p.
    weights : list of str
        A formula in q1, q2, ... and t for each model.

    Examples
    --------
    >>> pg.TakagiSugeno([[[0]], [[4]]], ["1", "q1^2"])([1]).tolist()
    [2.0]
    """

    models: Array
    weights: Formulas

    def __init__(self, models: Sequence[Any], weights: Sequence[str]) -> None:
        is_listed = isinstance(models, list | tuple) or (isinstance(models, np.ndarray) and models.ndim > 0)
        if not is_listed or not len(models):
            raise InputError("models must be a list of matrices, each from q to p.")
        matrices = [as_matrix(f"models[{index}]", model) for index, model in enumerate(models, 1)]
        for index, matrix in enumerate(matrices, 1):
            if matrix.shape != matrices[0].shape or not matrix.size:
                raise InputError(
                    f"models[{index}] is {size_of(matrix)}. The models must be of one size, and not empty."
                )
        if not isinstance(weights, list | tuple) or len(weights) != len(matrices):
            raise InputError(f"weights must be a list with a formula for each of the {len(matrices)} models.")
        object.__setattr__(self, "models", np.array(matrices))
        object.__setattr__(self, "weights", formulas(weights, matrices[0].shape[1], name="weights"))

    @property
    def shape(self) -> tuple[int, int]:
        return self.models.shape[1], self.models.shape[2]

    @property
    def time_varying(self) -> bool:
        return self.weights.time_varying

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        return np.asarray(self.blend(q, t) @ np.asarray(q, float).reshape(-1))

    def blend(self, q: Array, t: float = 0.0) -> Array:
        """The matrix Σ μᵢ·modelsᵢ that holds at one point.

        Parameters
        ----------
        q : array_like
            One value of q.
        t : float, optional
            The time.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> pg.TakagiSugeno([[[0]], [[4]]], ["3", "1"]).blend([0]).tolist()
        [[1.0]]
        """
        weights = np.maximum(np.nan_to_num(self.weights(q, t)), 0)
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))  # so that the sum is finite
        return np.asarray(np.tensordot(weights / weights.sum(), self.models, 1))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "takagi-sugeno", "models": self.models.tolist(), "weights": self.weights.to_dict()["phi"]}
