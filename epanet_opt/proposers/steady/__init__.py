"""Sizing on steady instants, which stand for the conditions that EPANET runs."""
