"""Enclosures of formulas that hold over the whole real line, by interval arithmetic."""
