"""Write a candidate, run it in EPANET, and give the verdict."""
