"""Commands for developers: generated docs, the accuracy table, benchmarks and the soak."""
