"""Formats that are recognised but not read, each with a way to convert it."""

import re

BIOSIG = "BioSig's `save2gdf -f=EDF IN OUT.edf` converts it"
_EXPORT = "export it as EDF or text from the program that made it"
_UNPACK = "unpack it first"
_PICTURE = "it holds no samples, so export the ECG's data from the program that made it"
# By how the file begins.
_OPENINGS = {
    rb"PULSETRAIN CAPTURE": ("a capture file", "use `pulsetrain decode`"),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", "save it as .xlsx or CSV"),
    rb"PK\x03\x04": ("a zip archive", "unpack it, or end a workbook's name in .xlsx"),
    rb"\x1f\x8b": ("compressed with gzip", _UNPACK),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": ("a compressed archive", _UNPACK),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "save it as .xlsx or CSV"),
    rb"%PDF": ("a PDF", _PICTURE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("a picture", _PICTURE),
    rb"\{\\rtf": ("rich text (RTF)", "save it as plain text"),
    rb"RIFF....WAVE|fLaC": ("sound (WAV or FLAC)", "save what Python's `soundfile.read` gives as .npy"),
    rb"\x89HDF\r\n": ("HDF5", "save the ECG's dataset as .npy with h5py"),
    rb"PAR1|ARROW1": ("a Parquet or Arrow table", "save it as CSV with pandas"),
    rb"SQLite format 3": ("an SQLite database", "write the ECG's table as CSV with `sqlite3 -csv -header`"),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", "if you trust it, load it and save the ECG as .npy"),
    rb"GDF \d\.\d": ("GDF", BIOSIG),
    rb"@.{1,2}MFE?R ": ("MFER", BIOSIG),
    rb"(\xef\xbb\xbf)?Brain ?Vision Data Exchange": ("BrainVision", BIOSIG),
    rb"TDSm": ("LabVIEW TDMS", "save it as CSV with npTDMS"),
    rb"XDF:": ("XDF", "save the ECG's stream as .npy with pyxdf"),
    rb"ANN  1\.0": ("ISHNE beat annotations", "name the .ecg file that they belong to"),
    rb"MSH\|\^~": ("an HL7 version 2 message", "export the ECG as aECG, DICOM or SCP-ECG"),
}
_XML_ROOTS = {
    "restingecgdata": ("Philips Sierra XML", "save a lead as .npy with the sierraecg package, or export DICOM"),
    "RestingECG": ("GE MUSE XML", "export it from MUSE as DICOM or HL7 aECG"),
    "CardiologyXML": ("GE CardioSoft XML", "export it from CardioSoft as DICOM"),
    "HealthData": ("Apple Health's index", "name a file in the electrocardiograms folder beside it"),
    "Workbook": ("an XML spreadsheet", "save it as .xlsx or CSV"),
    "html": ("a web page", "download the file itself, or save its table as CSV"),
}
_SUFFIXES = {
    ".acq": ("BIOPAC AcqKnowledge", "save it as text or .mat from AcqKnowledge, or with bioread's `acq2txt`"),
    ".adicht": ("LabChart", _EXPORT),
    ".smr": ("Spike2", _EXPORT),
    ".smrx": ("Spike2", _EXPORT),
    ".fif": ("MNE's FIF", "write EDF with `mne.export.export_raw`"),
    ".mwf": ("MFER", BIOSIG),
}


def by_opening(head: bytes, suffix: str) -> str | None:
    found = next((kind for opening, kind in _OPENINGS.items() if re.match(opening, head, re.DOTALL)), None)
    return _message(*kind) if (kind := found or _SUFFIXES.get(suffix)) else None


def by_xml_root(root: str) -> str:
    return _message(*_XML_ROOTS.get(root, (f"XML of the kind <{root}>", "export it as HL7 aECG, DICOM or CSV")))


def _message(name: str, remedy: str) -> str:
    return f"the file is {name}, which is not read; {remedy}"
