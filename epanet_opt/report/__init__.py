"""Results, and their tables, files and pages."""
