"""Sectors, certificates and simulation of non-linear loops."""
