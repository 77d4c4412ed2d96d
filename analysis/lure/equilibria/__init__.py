"""Equilibria of a Lur'e loop: finding one, proving that it exists, and its local stability.

`equations` eliminates the states, which leaves equations in q alone. `search` solves them in floating point, and
proves nothing. `steady_state` turns such an estimate into a proof, from the bounds on φ in `neighbourhood`.
"""
