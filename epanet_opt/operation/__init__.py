"""Least-cost operation over a day, of a model or of a system given as tables."""
