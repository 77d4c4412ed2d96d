"""The families of the trust campaign. A new kind of claim gets a function that draws a case, and a line here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trust_cases import delays, diagrams, edits, figures, nonlinear, nonlinear_equations, rational, responses, weights
from trust_cases.case import Case


class Family(NamedTuple):
    draw: Callable[[Case, np.random.Generator], None]
    weight: int  # its share of the cases; families that take long have less


FAMILIES = {
    "cancellations": Family(rational.cancellation, 7),
    "clustered-roots": Family(rational.clustered_roots, 6),
    "filters": Family(rational.narrow_filter, 3),
    "units": Family(rational.loop_in_odd_units, 6),
    "decay-rates": Family(rational.decay_rate, 4),
    "tuned-loops": Family(rational.tuned_loop, 1),
    "exact-weights": Family(weights.weighted_loop, 4),
    "holds": Family(delays.hold, 3),
    "delay-scales": Family(delays.delay_beside_lag, 3),
    "delay-loops": Family(delays.delayed_loop, 3),
    "responses": Family(responses.continuous_loop, 3),
    "discrete-responses": Family(responses.discrete_loop, 1),
    "delayed-responses": Family(responses.delayed_loop, 1),
    "diagrams": Family(diagrams.diagram, 5),
    "loop-figures": Family(figures.classical_loop, 3),
    "equilibria": Family(nonlinear.equilibria, 5),
    "forcing": Family(nonlinear.forced_loop, 1),
    "marginal-equilibria": Family(nonlinear.marginal_equilibrium, 2),
    "saturated-loops": Family(nonlinear.saturated_loop, 3),
    "non-linear-equations": Family(nonlinear_equations.one_state, 2),
    "edited-results": Family(edits.edited_result, 3),
}
