"""Runs a program until this script's standard input closes, which it does even if the parent is killed."""

import contextlib
import os
import subprocess
import sys
import threading


def main() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource  # each node is a socket

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)

    def kill_when_orphaned() -> None:
        os.read(0, 1)
        child.kill()

    threading.Thread(target=kill_when_orphaned, daemon=True).start()
    sys.exit(child.wait())


if __name__ == "__main__":
    main()
