"""Price lists, as suppliers print them."""
