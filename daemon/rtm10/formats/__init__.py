"""Files in and out: recordings, IONEX maps, result tables."""
