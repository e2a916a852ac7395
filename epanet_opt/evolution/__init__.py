"""Fronts, on DEAP: operators, NSGA-II and III, the micro genetic algorithm, and the archive."""
