"""Simulation of non-linear closed loops."""
