"""Immutable plants, controller structures, non-linearities and loop transforms."""
