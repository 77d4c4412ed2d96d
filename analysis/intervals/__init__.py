"""Enclosures of formulas that hold over the whole real line, by interval arithmetic.

The same formula is evaluated in several algebras, each of which bounds something else: `interval` and `functions` its
values, `jet` its first two derivatives, and `series` its behaviour at 0 and at infinity. `ray` combines these into
straight lines above and below the graph, and `cover` refines them by branch and bound.
"""
