"""Damages sound files at random. Each must end in a recording or an InputError, quickly and in little memory.

python -m tests.recordings.fuzzing DAMAGES_A_FILE SEED
"""

import json
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import psutil
from scipy.io import savemat

from pulsetrain_errors import InputError
from pulsetrain_recordings import formats
from tests.recordings import containers
from tests.recordings.signals import reconstruction

MOST_CPU_S = 10
MOST_GROWTH = 512 << 20  # of the address space, which counts mapped temporary files too
WORDS = (
    *(b"0", b"-1", b"1e308", b"1e-320", b"1e999", b"nan", b"inf", b"99999999", b"9" * 19, b"9" * 5000, b"", b"0.0001"),
    *(b"\0", b"\n", b",", b";", b"\t", b'"', b"[", b"]", b"{}", b"[]", b"null", b"true", b"!", b"#", b":", b"/", b"-"),
    *(b" " * 3000, b"1," * 3000, b"a" * 3000, b"[" * 3000, "²".encode(), "٣".encode(), b"\xff", b"25:61:61"),
)
NUMBERS = (b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\xff\x7f", b"\0\x80", b"\1\0", b"\0")
SEALS = {".atc": containers.sealed_atc, ".scp": containers.sealed_scp}  # or the checksum would stop every one


def sound_files(folder):
    uv = containers.UV[:320].tolist()
    rows = [(i / 250, value) for i, value in enumerate(uv)]
    packets = [(i / 250, uv[i : i + 8]) for i in range(0, len(uv), 8)]
    device = {"sampling rate": 100, "column": ["nSeq", "A2"], "label": ["A2"], "sensor": ["ECG"], "resolution": [4, 10]}
    texts = {
        "times.csv": ["fs: 250 Hz", "time (s),I (uV),II (uV)", *(f"{t},{v},{-v}" for t, v in rows)],
        "dates.csv": ["time;ECG [µV]", *(f"2026-03-04 05:06:{t:09.6f};{v},5" for t, v in rows)],
        "watch.csv": ["Namn,A", "Frekvens,250 hertz", "", "Avledning,Avledning I", "Enhet,µV", "", *map(str, uv)],
        "packets.csv": ["time (s),ecg (uV)", *(f'{t},"{values}"' for t, values in packets)],
        "withings.csv": ["date,frequency,signal", f'2026-03-04 05:06:07,250,"{uv}"'],
        "monitor.txt": [f"05:06:{t:06.3f} -> ECG:{v}uV,LO:0" for t, v in rows],
        "biopac.txt": ["a.acq", "4 msec/sample", "1 channels", "ECG", "uV", "sec\tCH1", "\t320"]
        + [f"{t}\t{v}" for t, v in rows],
        "bitalino.txt": ["# OpenSignals", "# " + json.dumps({"a": device | {"device": "bitalino"}})]
        + [f"{i % 16}\t{v}" for i, v in enumerate(uv)],
        "named.json": [json.dumps({"fs": 250, "unit": "uV", "resp": {"fs": 25, "data": uv[:99]}, "ecg": uv})],
        "rows.json": [json.dumps({"unit": "uV", "rows": [{"t": t, "ecg": values} for t, values in packets]})],
        "parts.hea": ["parts/3 1 360 2260", "ours 1080", "~ 100", "ours 1080"],
    }
    files = {name: "\n".join(lines).encode() for name, lines in texts.items()}
    for suffix in (".hea", ".edf", ".csv", ".json", ".dcm", ".ecg"):
        formats.write(reconstruction(seconds=14), path := folder / f"ours{suffix}")
        files[path.name] = path.read_bytes()
    arrays = {"fs": 250.0, "unit": "uV", "ecg": np.array(uv)}
    np.savez(folder / "a.npz", **arrays)
    savemat(folder / "a.mat", {"record": arrays, "notes": np.array([1, "a"], object)})
    book = openpyxl.Workbook()
    for row in [("time (s)", "ECG (uV)"), *rows[:50]]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    files |= {name: (folder / name).read_bytes() for name in ("a.npz", "a.mat", "a.xlsx")}
    files["broken.edf"] = containers.edf(plus=True).replace(b"EDF+C", b"EDF+D")
    return files | {"a.atc": containers.atc(), "a.scp": containers.scp(), "a.xml": containers.aecg()}


def damaged(data, rng):
    for _ in range(rng.choice((1, 1, 2, 5))):
        at = rng.randrange(min(len(data), rng.choice((64, 300, 1200, len(data)))) or 1)
        word = re.compile(rb"[\w.+-]+").search(data, at)
        match rng.randrange(8):
            case 0:
                data = data[:at] if rng.random() < 0.5 else data[:at] + data[at + rng.randrange(1, 200) :]
            case 1:
                data = data[:at] + rng.randbytes(1) + data[at + 1 :]
            case 2:
                data = data[:at] + (number := rng.choice(NUMBERS)) + data[at + len(number) :]
            case 3:  # a field of fixed width
                data = data[: at // 4 * 4] + rng.choice(WORDS)[:8].ljust(8) + data[at // 4 * 4 + 8 :]
            case 4:
                data = data[:at] + data[at : at + rng.randrange(1, 100)] * rng.choice((2, 50)) + data[at:]
            case 5 if word:
                data = data.replace(word[0], rng.choice(WORDS)[:30])
            case _ if word:
                data = data[: word.start()] + rng.choice(WORDS) + data[word.end() :]
    return data


def too_slow(*_):
    raise KeyboardInterrupt("too slow")  # no reader catches this one


def faults(folder, count, seed):
    files = sound_files(folder)
    for name, data in files.items():
        (folder / name).write_bytes(data)
        formats.read(folder / name)
    limit = psutil.Process().memory_info().vms + MOST_GROWTH
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    signal.signal(signal.SIGPROF, too_slow)
    warnings.simplefilter("error", RuntimeWarning)
    slowest = results = 0
    for name, data in files.items():
        path = folder / name
        for attempt in range(count):
            path.write_bytes(SEALS.get(path.suffix, bytes)(damaged(data, random.Random(f"{name} {seed} {attempt}"))))
            signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
            began = time.process_time()
            try:
                formats.read(path)
                results += 1
            except InputError as error:
                if re.search("MemoryError|allocate", "".join(traceback.format_exception(error))):
                    yield f"{name}, damage {attempt}: {error}"
            except (Exception, KeyboardInterrupt):
                yield f"{name}, damage {attempt}: {traceback.format_exc(-2)[-700:]}"
            slowest = max(slowest, time.process_time() - began)
        path.write_bytes(data)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{count * len(files):,} inputs, {results:,} read; the slowest took {slowest:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = list(faults(Path(scratch), int(sys.argv[1]), sys.argv[2]))
    sys.exit("\n".join(found) or 0)
