"""Bounds on a non-linearity that mixes its channels, and the hypotheses of multipliers.

`kinds` is the entry: it says what each kind of map is known to obey. That is a bound from `sector_bounds`, which holds
everywhere and can prove `l2`, or from `asymptotic_bounds`, which allows an offset and can prove `bibo`.
"""
