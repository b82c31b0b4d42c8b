"""Small files in the formats that no library here writes, and in those that one does."""

import binascii
import struct
from datetime import date, time

import edfio
import ishneholterlib
import numpy as np

from tests.recordings.signals import microvolts

UV = microvolts()
MV = UV / 1000


def edf(*, plus=False):
    signals = [edfio.EdfSignal(MV, 250, label="ECG", physical_dimension="mV", physical_range=(-3.5, 3.5))]
    return edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "note")] if plus else None).to_bytes()


def ishne(path):
    """By ishneholterlib, with V1 before II."""
    holter = ishneholterlib.Holter.__new__(ishneholterlib.Holter)
    holter.deidentify()
    vars(holter).update(filename=str(path), file_version=1, pm=0, recorder_type=b"digital", sr=250)
    holter.record_date, holter.start_time = date(2026, 3, 4), time(5, 6, 7)
    holter.lead = [ishneholterlib.Lead(11, 1, 2000), ishneholterlib.Lead(6, 1, 1000)]
    holter.lead[0].data, holter.lead[1].data = (-UV).astype(np.int16), UV.astype(np.int16)
    holter.write_file(convert_data=False)
    return path.read_bytes()


def atc():
    blocks = {
        b"info": b"2026-03-04T05:06:07.000+01:00".ljust(264, b"\0"),
        b"fmt ": struct.pack("<BHHBH", 1, 250, 500, 0, 0),
        b"ecg ": (2 * UV).astype("<i2").tobytes(),
        b"ecg2": (-2 * UV).astype("<i2").tobytes(),
    }
    body = b"".join(name + struct.pack("<I", len(data)) + data + bytes(4) for name, data in blocks.items())
    return sealed_atc(b"ALIVE\0\0\0\4\0\0\0" + body)


def sealed_atc(data):
    data, at = bytearray(data), 12
    while (end := at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")) + 4 <= len(data):
        data[end : end + 4], at = struct.pack("<I", sum(data[at:end])), end + 4
    return bytes(data)


def scp(*, differences=2, coded=True, flags=0):
    values = UV if not differences else np.r_[UV[:differences], np.diff(UV, differences)]
    strip = _huffman(values.tolist()) if coded else values.astype("<i2").tobytes()
    sections = {
        1: struct.pack("<BHHBB", 25, 4, 2026, 3, 4) + struct.pack("<BH3B", 26, 3, 5, 6, 7) + b"\xff\0\0",
        **({2: struct.pack("<H", 19999)} if coded else {}),
        3: struct.pack("<BBIIB", 1, flags, 1, len(UV), 2),
        6: struct.pack("<HHBBH", 1000, 4000, differences, 0, len(strip)) + strip,
    }
    at, pointers, body = 7 + 16 + 10 * len(sections), b"", b""
    for number, data in sections.items():
        pointers += struct.pack("<HII", number, 16 + len(data), at + len(body))
        body += struct.pack("<HHIBB6x", 0, number, 16 + len(data), 20, 20) + data
    return sealed_scp(bytes(6) + struct.pack("<HHIBB6s", 0, 0, 16 + len(pointers), 20, 20, b"SCPECG") + pointers + body)


def sealed_scp(data):
    rest = struct.pack("<I", len(data)) + data[6:]
    return struct.pack("<H", binascii.crc_hqx(rest, 0xFFFF)) + rest


def _huffman(values):
    def code(value):
        if abs(value) <= 8:
            return "1" * abs(value) + "0" + ("" if not value else "1" if value < 0 else "0")
        return f"1111111110{value % 256:08b}" if abs(value) < 128 else f"1111111111{value % 65536:016b}"

    bits = "".join(map(code, values))
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def aecg(doctype="", digits=None):
    def series(code, digits):
        return f"""<series><code code="{code}"/><component><sequenceSet>
<component><sequence><code code="TIME_ABSOLUTE"/>
<value><head value="20260304050607.000"/><increment value="4" unit="ms"/></value></sequence></component>
<component><sequence><code code="MDC_ECG_LEAD_II"/>
<value><origin value="0.1" unit="mV"/><scale value="0.5" unit="uV"/><digits>{digits}</digits></value>
</sequence></component></sequenceSet></component></series>"""

    return f"""<?xml version="1.0"?>{doctype}<AnnotatedECG xmlns="urn:hl7-org:v3">
<component>{series("REPRESENTATIVE_BEAT", "1 2 3")}</component>
<component>{series("RHYTHM", digits or " ".join(map(str, 2 * (UV - 100))))}</component></AnnotatedECG>""".encode()
