"""What all optimisers share: the budget, where tasks run, and HiGHS."""
