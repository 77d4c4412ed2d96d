"""Non-linearities p = φ(q), and the loops that they close."""
