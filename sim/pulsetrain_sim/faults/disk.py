"""A small filesystem in memory, so that "disk full" is real and harms nothing else."""

import errno
import subprocess
from pathlib import Path

SIZE_MB = 256


class SmallDisk:
    """A tmpfs mounted on `folder`. Mounting needs root; see `__main__` for the private namespace."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ballast = folder / "ballast"
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={SIZE_MB}m,mode=755", "tmpfs", folder], check=True)

    def fill(self) -> None:
        with self._ballast.open("ab", buffering=0) as ballast:
            try:
                for _ in range(SIZE_MB + 1):
                    ballast.write(bytes(1 << 20))
            except OSError as error:
                if error.errno == errno.ENOSPC:
                    return
                raise
        raise RuntimeError(f"{self._folder} did not fill")

    def free(self) -> None:
        self._ballast.unlink(missing_ok=True)

    def close(self) -> None:
        subprocess.run(["umount", "--lazy", self._folder], check=True)
