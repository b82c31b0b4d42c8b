"""All that a node and a server must agree on: the one definition of the wire."""
