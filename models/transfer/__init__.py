"""Transfer functions, from their text or coefficients to state-space matrices."""
