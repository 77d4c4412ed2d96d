"""Small random problems, with every direct term, for testing what the optimiser sees."""

import numpy as np

import peakgain as pg


def random_plant(seed, *, states=4, w=2, z=3, u=2, y=2, dt=None):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states))
    poles = np.linalg.eigvals(A)
    A = A - (poles.real.max() + 0.4) * np.eye(states) if dt is None else 0.8 * A / abs(poles).max()
    inputs, outputs = {"w": w, "u": u}, {"z": z, "y": y}
    B = {name: rng.normal(size=(states, size)) for name, size in inputs.items()}
    C = {name: rng.normal(size=(size, states)) for name, size in outputs.items()}
    D = {(o, i): 0.3 * rng.normal(size=(outputs[o], inputs[i])) for o in outputs for i in inputs}
    return pg.Plant(A, B, C, D, dt=dt)


def stable_point(problem, seed=0):
    """The program at a random controller of modest gain. Past a far slower pole, the search only approximates."""
    program, rng = (
        problem.definition.program({}),
        np.random.default_rng(seed),
    )
    scale = program.scales.usual.times(0.2)
    points = (program.at(program.tunable.guess(rng, scale)) for _ in range(200))
    return next(point for point in points if point.decay > 0.02)
