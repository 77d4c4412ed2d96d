"""Pareto fronts: continuation, checkpoints and the best asymptotic sector."""
