"""`python -m stochcgen`."""

from stochcgen.cli.main import main

main()
