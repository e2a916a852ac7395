"""The limits, as margins of heads, flows and levels from either engine."""
