"""The search on looped networks: descents, made discrete by annealing."""
