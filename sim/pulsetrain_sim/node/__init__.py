"""The firmware's own node, fed from a recording."""
