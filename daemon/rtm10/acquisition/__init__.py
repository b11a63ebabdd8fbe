"""The observing loop, its states and its health."""
