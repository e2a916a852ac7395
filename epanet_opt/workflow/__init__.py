"""The way from a file to a verified result, as the public functions."""
