"""Exact norms with bounds, stability, sectors, certificates and simulation. Nothing here tunes."""
