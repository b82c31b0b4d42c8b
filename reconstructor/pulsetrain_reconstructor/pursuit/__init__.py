"""Orthogonal matching pursuit, for one signal (OMP) and for many at once (M-OMP)."""
