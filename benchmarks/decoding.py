"""Stream decoding on one core, beside FLAC. Run: python -m benchmarks.decoding RECORD..."""

import io
import sys

import soundfile

import pulsetrain
from benchmarks.timing import best_seconds
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import decode


def main() -> None:
    compressed, seconds, files = [], 0.0, []
    for path in sys.argv[1:]:
        recording = pulsetrain.read(path)
        capture = pulsetrain.encode(recording)
        for data in capture.messages:
            if (message := wire.unpack(data)).kind == wire.SIGNAL and message.dictionary:
                compressed.append((data, capture.dictionaries[message.dictionary]))
                seconds += message.count / recording.fs
        files.append((io.BytesIO(), recording.seconds))
        soundfile.write(files[-1][0], recording.counts(0, len(recording.mv)), round(recording.fs), format="FLAC")
    times = best_seconds(
        {
            "ours": lambda: [decode(wire.unpack(data), dictionary) for data, dictionary in compressed],
            "flac": lambda: [soundfile.read(io.BytesIO(file.getvalue())) for file, _ in files],
        }
    )
    ours, flac = seconds / times["ours"], sum(length for _, length in files) / times["flac"]
    print(f"bytes to scored waveform: {ours:,.0f}× real time, {ours / flac:.2f}× the speed of FLAC ({flac:,.0f}×)")


if __name__ == "__main__":
    main()
