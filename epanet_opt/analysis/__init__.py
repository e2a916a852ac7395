"""Questions about a network as it is, with nothing to optimise."""
