"""Which reader a file needs. Its first bytes count for more than its name."""

import re
from pathlib import Path

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import unread
from pulsetrain_recordings.formats.text.decoding import encoding_of

# Each reader is a module with `read(path, request)`.
_BY_OPENING = {
    rb"ISHNE1\.0": "clinical.ishne",
    rb"ALIVE\0\0\0": "clinical.atc",
    rb".{128}DICM": "clinical.dicom",
    rb".{16}SCPECG": "clinical.scp",
    rb"(0[ \0]{7}|\xffBIOSEMI).{160}\d\d.\d\d.\d\d\d\d.\d\d.\d\d": "edf_reader",
    rb"\x93NUMPY|MATLAB \d\.\d MAT-file": "arrays",
}
_ZIPS = {".npz": "arrays", ".npy": "arrays", ".xlsx": "text.workbook", ".xlsm": "text.workbook"}
_BY_SUFFIX = _ZIPS | {
    ".hea": "wfdb_reader",
    ".edf": "edf_reader",
    ".bdf": "edf_reader",
    ".rec": "edf_reader",
    ".mat": "arrays",
    ".dcm": "clinical.dicom",
    ".scp": "clinical.scp",
}
_XML_ROOT = re.compile(
    r"\s*(?:(?:<\?.*?\?>|<!--.*?-->)\s*)*+<(?:!DOCTYPE\s+)?(?:\w+:)?([A-Za-z_][\w.-]*)[\s>/\[]", re.S
)
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[-\d\[{nN])')


def reader_for(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    suffix = path.suffix.lower()
    if not head:
        raise InputError("the file is empty")
    for opening, reader in _BY_OPENING.items():
        if re.match(opening, head, re.DOTALL):
            return reader
    if suffix in _ZIPS and head.startswith(b"PK"):
        return _ZIPS[suffix]
    if message := unread.by_opening(head, suffix):
        raise InputError(message)
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    text = head.decode(encoding_of(head), "replace")
    if (root := _XML_ROOT.match(text)) and (suffix == ".xml" or "</" in text):
        if root[1] != "AnnotatedECG":
            raise InputError(unread.by_xml_root(root[1]))
        return "clinical.aecg"
    return "json_reader" if _JSON.match(text) else "text.reader"
