"""Choosing break-pressure chambers. The sizes are then found anew on the model with those in it."""
