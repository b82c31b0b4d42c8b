"""MATLAB's format 7.3, which is HDF5, as dictionaries, lists, strings and arrays."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.variables import MAX_UNPACKED_BYTES, MOST_LEVELS, MOST_VARIABLES

_PLAIN_CLASSES = ("", "double", "single", "char", "cell", "struct", "int", "uint")  # the rest are objects' handles
_BEST_COMPRESSION = 1100  # deflate reaches 1,032


def load(path: Path) -> Any:
    with h5py.File(path, "r") as file:
        return _Loader(file, min(MAX_UNPACKED_BYTES, _BEST_COMPRESSION * path.stat().st_size)).value(file, 0)


class _Loader:
    """Follows no link out of the file, and keeps count of what the file claims to hold."""

    def __init__(self, file: Any, most_bytes: int) -> None:
        self._file = file
        self._bytes_left = most_bytes
        self._items_left = MOST_VARIABLES

    def value(self, item: Any, level: int) -> Any:
        self._items_left -= 1
        if level > MOST_LEVELS or self._items_left < 0:
            raise InputError(f"the file has more than the limit of {MOST_VARIABLES:,} variables, or nests too deeply")
        kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
        if (
            kind.rstrip("123468") not in _PLAIN_CLASSES
            or item.attrs.get("MATLAB_empty")
            or "MATLAB_sparse" in item.attrs
        ):
            return None
        if isinstance(item, h5py.Group):
            return self._struct(item, level)
        if item.external or item.is_virtual:
            raise InputError("the file keeps its values in other files, which are not followed")
        self._bytes_left -= item.size * item.dtype.itemsize
        if self._bytes_left < 0:
            raise InputError("the file claims more values than it can hold, or more than the limit of 2 GiB")
        array = np.asarray(item[()]).T
        if h5py.check_ref_dtype(item.dtype):
            return [self.value(self._file[reference], level + 1) for reference in array.ravel()]
        if kind == "char":
            return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(array)]
        return array

    def _struct(self, group: Any, level: int) -> Any:
        names = [name for name in group if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)]
        fields = {name: self.value(group[name], level + 1) for name in names}
        # An array of structs is stored field by field, as lists that have no class.
        if fields and all(isinstance(fields[name], list) and "MATLAB_class" not in group[name].attrs for name in names):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return fields
