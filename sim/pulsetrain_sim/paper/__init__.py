"""The core paper on real recordings: its experiments, and its profile through a node and a server."""
