"""The accuracy table of docs/accuracy.md: `python -m tools.accuracy`."""
