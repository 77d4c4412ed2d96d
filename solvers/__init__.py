"""NLP back ends, the refine-and-verify loop, stabilisation, multistart and workers."""
