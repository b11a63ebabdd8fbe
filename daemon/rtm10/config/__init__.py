"""The TOML configuration, checked once at the edge."""
