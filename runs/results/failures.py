"""A record of the checks that broke down on a loop at the edge of floating point.

Such a failure must not cost the user the result, nor the other checks. Nor may it pass in silence, for a design with
no warning looks sound.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from peakgain.models.errors import PeakgainError


class Failures:
    """`subjects` names each check that has failed, once."""

    def __init__(self) -> None:
        self.subjects: list[str] = []

    @contextmanager
    def noted_as(self, subject: str) -> Iterator[None]:
        """Run one check. NumPy's `LinAlgError`, and SciPy's refusal of an infinite entry, are each a `ValueError`."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, ValueError, PeakgainError):
            if subject not in self.subjects:
                self.subjects.append(subject)

    def __str__(self) -> str:
        return "; ".join(self.subjects)
