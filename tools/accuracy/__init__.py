"""The accuracy tables of docs/accuracy.md: `python -m tools.accuracy`."""
