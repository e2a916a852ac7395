"""`python -m epanet_opt`, for when the command is not on the PATH."""

from epanet_opt.cli import main

main()
