"""Dispatch of an EPANET model."""
