"""Models written as equations, and their compilation to a plant and one block-diagonal controller.

    text  →  equations  →  steps  →  a wiring of systems and ports  →  a plant
        syntax.py   reading.py   wiring.py                    compiled.py

Whatever is not a fixed linear system leaves the plant through a port and comes back through another, so the plant is
a linear fractional form. `model.py` holds the class that users see.
"""
