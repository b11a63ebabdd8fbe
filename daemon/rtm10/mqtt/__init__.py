"""Messages, the link to the broker, and commands."""
