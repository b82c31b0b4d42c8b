"""MQTT and TLS that never block."""
