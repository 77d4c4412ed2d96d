"""The largest inputs that the package accepts. Anything larger is refused before memory is spent on it."""

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.errors import InputError

# The analysis factors dense matrices of this order.
MAX_STATES = 3_000
# The channels of all the inputs, or of all the outputs.
MAX_SIGNALS = 10_000
MAX_TUNABLES = 1_000
MAX_SWEEP_POINTS = 100_000
# On disk, and also once unpacked.
MAX_FILE_BYTES = 256 * 2**20
MAX_EXPRESSION_CHARACTERS = 10_000
# The parser recurses at each level, within Python's own limit.
MAX_EXPRESSION_NESTING = 100
# Of a numerator or a denominator, and so also the longest delay in samples.
MAX_DEGREE = 500
# Of a model, with those of its submodels.
MAX_EQUATIONS = 1_000
# Submodels within submodels.
MAX_MODEL_NESTING = 10
# The sums, blocks, stacks and indices in all the equations.
MAX_MODEL_STEPS = 20_000
# The channels of a model's named signals, each of which is an input and an output of its plant.
MAX_MODEL_CHANNELS = 2_500
# The channels into or out of all its blocks and signals. They are joined by a dense matrix.
MAX_MODEL_CONNECTIONS = 5_000
# A product of three such entries, as in B·K·C, is still a float.
MAX_ENTRY = 1e100


def check_capacity(owner: str, count: int, things: str, limit: int) -> None:
    """Refuse a count above its limit: "The plant has 4,000 states; the limit is 3,000." """
    if count > limit:
        raise InputError(f"{owner} has {count:,} {things}; the limit is {limit:,}.")


def check_entries(name: str, matrix: Array) -> None:
    """Refuse a matrix with an entry above MAX_ENTRY."""
    if (largest := np.abs(matrix).max(initial=0)) > MAX_ENTRY:
        raise InputError(f"{name} has an entry of size {largest:.3g}; the limit is {MAX_ENTRY:g}. Change its units.")
