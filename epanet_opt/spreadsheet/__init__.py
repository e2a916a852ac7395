"""Users' CSV files and workbooks, read into typed columns."""
