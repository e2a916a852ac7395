"""The methods that propose designs. `table` says which serve which problems, and what each may prove."""
