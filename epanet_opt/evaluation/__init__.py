"""Cost, margins and indices of candidates, from our engine or from EPANET."""
