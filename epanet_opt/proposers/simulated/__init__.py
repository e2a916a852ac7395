"""Least cost where tanks or controls make a later hour depend on the design: every design is simulated whole."""
