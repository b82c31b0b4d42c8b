"""Counts the callbacks that run while viper code does, without a breath and with one."""

import json

import micropython

from pulsetrain_firmware.support.breathing import breathe

called = []


@micropython.viper
def kernel(breathing: int) -> int:
    before = int(len(called))  # noqa: RUF046
    micropython.schedule(called.append, None)
    if breathing:
        breathe(0)
    return int(len(called)) - before  # noqa: RUF046


counts = {}
for name in ("without", "with"):
    counts[name] = kernel(name == "with")
print(json.dumps(counts))
