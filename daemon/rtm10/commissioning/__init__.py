"""Bringing a station into service: what `doctor` tries, and what `zero` measures."""
