"""Least-cost operation over a day."""
