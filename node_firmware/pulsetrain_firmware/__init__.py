"""The wearable's firmware: valid MicroPython that also runs on CPython."""
