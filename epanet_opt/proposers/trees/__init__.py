"""Branches with chambers, PRVs and design rules: a dynamic programme on a grid of heads, and a MILP."""
