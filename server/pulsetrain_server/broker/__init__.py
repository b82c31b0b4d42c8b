"""The MQTT broker: the built-in one, an outside one, and our connections to either."""
