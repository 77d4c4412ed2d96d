"""Figures. Only this package imports Matplotlib, and nothing imports it at start-up."""
