"""Least cost: hand rules, shortest routes, linear programmes and search."""
