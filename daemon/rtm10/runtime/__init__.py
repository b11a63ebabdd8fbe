"""What every layer needs from its host: time, waits, logs, file permissions and systemd."""
