"""Closed loops as the optimiser sees them: quick estimates with gradients, which the analysis later verifies."""
