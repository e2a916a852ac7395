"""What can be chosen: the options of each kind of decision, and the study that holds them."""
