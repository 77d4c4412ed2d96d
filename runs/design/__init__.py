"""The paper's six-step design: from a non-linear loop and a structure to a controller with a proof of stability."""
