"""Norms and stability of systems of finite order."""
