"""Step responses, enclosed for all time: between the samples, and in the tail.

`step` turns a stable system into an `Envelope`, from which peaks, overshoot, rise time and settling time are read.
"""
