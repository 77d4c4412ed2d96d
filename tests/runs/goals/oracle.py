"""Loops closed by python-control, which shares no code with the package."""

import control
import numpy as np

s = control.tf("s")


def loop_gain(process, result, at="input"):
    """L, for negative feedback, from the controller of a tracking loop."""
    G, K = control.ss(process), result.controller.to_control()
    return K * G if at == "input" else G * K


def closed_poles(process, result):
    """In the s-plane."""
    L = loop_gain(process, result)
    poles = control.feedback(L, np.eye(L.ninputs)).poles()
    return np.log(poles.astype(complex)) / L.dt if L.dt else poles


def disk_margins(L, low=1e-3, high=1e3):
    """The disk margin, the gain margin in dB and the phase margin in degrees."""
    return control.disk_margins(L, np.geomspace(low, np.pi / L.dt * (1 - 1e-9) if L.dt else high, 1500))


def readings(result):
    return {reading.name: reading.value for goal in result.goals for reading in goal.readings}
