"""Stability and norms of systems with delays, for the true system and not a rational model of it.

In the frequency domain, `boxes` cover the axis, `enclosure` bounds each line on a box, and `perturbation` bounds the
whole system there. With those bounds `winding` counts poles, `single_pole` proves one, and `hinf` finds the largest
gain.

In the time domain, `pure_delays` rewrites every line with delays and states, `galerkin` solves one step, and
`time_stepping` chains the steps. `peak` and `h2` turn the residual of that solution into bounds on a norm.

`poles` and `norms` are the ways in.
"""
