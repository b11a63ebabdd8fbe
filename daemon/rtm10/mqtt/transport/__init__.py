"""Connections to a broker, within its limits. This knows nothing of what the messages hold."""

MAX_MESSAGE_BYTES = 1 << 20
