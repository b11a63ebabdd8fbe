"""`python -m rtm10`."""

from rtm10.cli import main

main()
