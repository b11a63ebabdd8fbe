"""Benchmarks, each beside its target: `make bench`."""
