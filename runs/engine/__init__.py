"""The one search engine, which serves solves, sweeps, designs and comparisons.

`tuning.tune` takes a `Definition` and a `Grid` of its parameters' values, within a `Run`. A solve is a grid of one
point.
"""
