"""What a command asks of the optimiser: the least cost, the most for a budget, or a sweep of least costs."""
