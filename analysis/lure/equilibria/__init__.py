"""Equilibria of a Lur'e loop: finding one, proving that it exists, and its local stability."""
