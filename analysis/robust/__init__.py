"""Robustness of a linear loop: the structured singular value and disk margins."""
