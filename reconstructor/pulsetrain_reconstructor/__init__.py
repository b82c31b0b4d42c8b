"""Numerics only, no I/O: dictionaries, M-OMP, OMP, the frame decoder and quality."""
