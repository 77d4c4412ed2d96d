"""Changes of the signals p and q, after which a bound on the non-linearity is a small-gain test."""
