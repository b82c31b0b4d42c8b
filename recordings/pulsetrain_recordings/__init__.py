"""Recordings, the file formats that they come in, and synthetic ones."""
