"""What the node remembers between boots. A power cut leaves each file's old contents or its new."""

import os

_replace = getattr(os, "replace", os.rename)  # MicroPython's rename replaces; CPython's does not on Windows


def make_folder(path: str) -> None:
    try:
        os.mkdir(path)
    except OSError:
        os.stat(path)


class Store:
    def __init__(self, folder: str) -> None:
        make_folder(folder)
        self._folder = folder + "/"

    def next_boot(self) -> int:
        """A boot number never given out before. It is on flash before it is returned."""
        boot = int(self.read("boot") or b"0") + 1
        self.write("boot", str(boot).encode())
        return boot

    def saved(self) -> bytes:
        return self.read("saved")

    def save(self, data: bytes) -> None:
        self.write("saved", data)

    def read(self, name: str) -> bytes:
        if name not in os.listdir(self._folder):
            return b""
        with open(self._folder + name, "rb") as file:
            data: bytes = file.read()
        return data

    def write(self, name: str, data: bytes) -> None:
        with open(self._folder + "new", "wb") as file:
            file.write(data)
        _replace(self._folder + "new", self._folder + name)
