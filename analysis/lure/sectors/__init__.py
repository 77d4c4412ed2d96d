"""Proved sectors and slopes of a non-linearity that acts channel by channel."""
