"""python -m pulsetrain_sim.faults: prints what a run found as JSON, and fails if the record is not the truth."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from pulsetrain_sim.faults.harness import FAILURES, run


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m pulsetrain_sim.faults", description=__doc__)
    parser.add_argument("--faults", type=int, help="how many (default: each kind once)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cluster", action="store_true", help="PostgreSQL, Mosquitto and two of each process")
    parser.add_argument("--own-disk", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not args.own_disk:
        # In a mount namespace of its own, the small disk is seen by nobody else and ends with the run.
        if (
            shutil.which("unshare")
            and not subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode
        ):
            os.execvp(
                "unshare",
                ["unshare", "--mount", sys.executable, "-Pm", "pulsetrain_sim.faults", "--own-disk", *sys.argv[1:]],
            )
        print("Only root can mount a small disk, so the disk is not filled in this run.", file=sys.stderr)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    folder = Path(tempfile.mkdtemp(prefix="pulsetrain-faults-"))
    folder.chmod(0o755)  # PostgreSQL does not run as root
    print(f"Logs, kept if the run fails: {folder / 'logs'}", file=sys.stderr)
    try:
        found = run(folder, args.faults, args.seed, args.cluster, args.own_disk)
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # the stories' threads would wait minutes for a server that is gone
    print(json.dumps(found))
    if any(found[name] for name in FAILURES):
        return 1
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
