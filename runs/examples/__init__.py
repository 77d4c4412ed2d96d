"""The problem files that ship with the package."""
