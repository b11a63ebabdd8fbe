"""Separating the sky from the spurious signal. docs/method.md describes the model."""
