import numpy as np

import peakgain as pg


def lag(pole=-1.0, direct=0.0, dt=None):
    """q = y = (p + w + u)/(s − pole), plus direct·p in q."""
    return pg.Plant([[pole]], dict.fromkeys("pwu", np.eye(1)), dict.fromkeys("qy", np.eye(1)), {("q", "p"): direct}, dt)
