"""The HTTP API and its accounts."""
