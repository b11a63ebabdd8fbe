"""Readings in, stored results out; the station's log and health; replay of the archive."""
