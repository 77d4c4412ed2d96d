"""The parts of the paper's six-step design."""
