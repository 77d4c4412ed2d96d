"""Simulation of closed loops, linear or not, with or without delays.

`simulate` checks the user's input and sets up an `Experiment`: the loop's `equations`, the `disturbances` and the times
of the `horizon`. `integration` solves it, with the help of `delayed` if the loop has lines, and `outcome` turns the
trajectory into a `Simulation`.
"""
