"""What the commands share: their options, the terminal, and how a program starts and ends."""
