"""The live dashboard: a separate process, and an MQTT subscriber like any other."""
