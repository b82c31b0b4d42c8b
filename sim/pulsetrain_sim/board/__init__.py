"""A simulated ESP32 with its front end, on which a flashed bundle's own `main.py` runs.

`launch` is the host's side. The rest is MicroPython, and allocates nothing while it runs, so that the heap shows
the firmware alone.
"""
