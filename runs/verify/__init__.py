"""Checking a stored result against its own problem, by analysis alone. Nothing in the result is believed.

Every claim is recomputed from the problem, the controller and the certificate's witness, and then compared with what is
stored. Each number has a tolerance of its own, which follows from its own size and its own error bounds. So no verdict
depends on the units, and a large figure never excuses a small one beside it.
"""
