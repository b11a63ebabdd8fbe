"""A simulated RTM-10 that stands where the hardware stands, behind ptys and loopback TCP."""
