"""Stability tests for coupled non-linearities, and for multipliers."""
