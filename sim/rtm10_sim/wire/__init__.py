"""The instruments as the drivers meet them: each protocol, and the ports that carry it."""
