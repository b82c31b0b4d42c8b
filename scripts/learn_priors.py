"""Prints the firmware's protocol/priors.py: each coder context's chance of a 0, averaged over some recordings.

The priors are part of the wire format, so a context keeps its own for ever: take only those of new contexts.
Usage: python scripts/learn_priors.py RECORDING... > new_priors.py
"""

import sys

import numpy as np

from pulsetrain_firmware.codec import encoder
from pulsetrain_firmware.protocol import priors, rangecoder, syntax
from pulsetrain_recordings import formats
from pulsetrain_sim.node import offline

_MINUTES = 12
_QUALITIES = (90, 50)
_HEX_A_LINE = 96
# How much of its prior a context still holds after n bits: see `rangecoder.code_bit`.
_KEPT = np.cumprod([1] + [1 - 2.0 ** -(5 if seen < 24 else 6) for seen in range(48)])


def learn(paths: list[str]) -> bytes:
    before = (np.frombuffer(priors.PRIORS, np.uint8) + 0.5) / 256
    zeros, weight = np.full(syntax.CONTEXTS, 0.25), np.full(syntax.CONTEXTS, 0.5)
    finish = encoder.Encoder.finish

    def observed(self: encoder.Encoder) -> bytes:
        state = np.array(self._coder[rangecoder.REGISTERS :])
        kept = _KEPT[state & 63]
        zeros[:] += (state >> 6) / 32768 - before * kept
        weight[:] += 1 - kept
        return finish(self)

    encoder.Encoder.finish = observed
    for path in paths:
        recording = formats.for_node(formats.read(path, minutes=_MINUTES))
        for quality in _QUALITIES:
            offline.encode(recording, quality)
    return np.clip(256 * zeros / weight, 3, 252).astype(np.uint8).tobytes()


if __name__ == "__main__":
    text = learn(sys.argv[1:]).hex()
    print('"""Each coder context\'s chance of a 0, in 256ths. Made by scripts/learn_priors.py."""\n')
    print("PRIORS = bytes.fromhex(")
    for at in range(0, len(text), _HEX_A_LINE):
        print(f'    "{text[at : at + _HEX_A_LINE]}"')
    print(")")
