"""What every optimiser shares: the loop, the incumbent, the scheduler, allowances of time, and HiGHS."""
