"""Works on a network that is short of pressure: the best for a budget, and the order in which to build them."""
