"""What every part of the server stands on: settings, errors, logs, metrics, ports and certificates."""
