"""The encoder: from samples to the body of a message."""
