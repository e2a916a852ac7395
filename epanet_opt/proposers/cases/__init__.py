"""Least cost under many loading cases: all are screened, and the searches take on those that bind."""
