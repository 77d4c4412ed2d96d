"""Checking a stored result against its own problem, by analysis alone. Nothing in the result is believed."""
