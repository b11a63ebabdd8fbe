"""SQLite: readings, results, calibrations, and what is still to publish."""
