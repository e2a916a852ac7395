"""Dispatch of a trunk system given as tables, with no hydraulics."""
