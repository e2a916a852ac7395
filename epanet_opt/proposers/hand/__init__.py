"""Design as by hand: the conventional rules, and shortest feed routes."""
