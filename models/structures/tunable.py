"""The former name of `Parametrization`."""

from peakgain.models.structures.parametrization import Parametrization


class Tunable(Parametrization):
    """The former name of `Parametrization`."""
