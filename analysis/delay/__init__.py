"""Norms and stability of systems of infinite order: delays and the wave equation."""
