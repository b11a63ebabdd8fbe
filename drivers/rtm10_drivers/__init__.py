"""Drivers for the feed, synchro, voltmeter and switches: one wire protocol a file."""
