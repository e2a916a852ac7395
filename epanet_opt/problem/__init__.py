"""Catalogue, limits, loading cases and the problem file; designs, and how a batch of them is judged."""
