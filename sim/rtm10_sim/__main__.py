"""`python -m rtm10_sim`."""

from rtm10_sim.cli import main

main()
