"""The whole chain on one machine: instruments, daemon, broker and dashboard."""
