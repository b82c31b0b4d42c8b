"""Measures the whole codec on recordings, against their labels and beside other coders."""
