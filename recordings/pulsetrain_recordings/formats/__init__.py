"""Reading and writing recordings. docs/files.md lists the formats."""

from pulsetrain_recordings.formats.reading import SUFFIXES, read
from pulsetrain_recordings.formats.request import UnknownRateError
from pulsetrain_recordings.formats.resampling import for_node
from pulsetrain_recordings.formats.writing import KINDS, Download, check_output, download, write

__all__ = ["KINDS", "SUFFIXES", "Download", "UnknownRateError", "check_output", "download", "for_node", "read", "write"]
