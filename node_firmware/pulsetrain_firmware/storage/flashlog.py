"""A bounded first-in first-out log of messages, in numbered files that are only appended to or deleted.

A record is its length, that length inverted, a CRC-32 and the message. A reader slides past anything that
does not check, so a write cut short by a power loss costs only that write.
"""

import os
import struct
from binascii import crc32

from pulsetrain_firmware.storage.store import make_folder
from pulsetrain_firmware.support.compat import const, once

BLOCK_BYTES = const(4096)
_SEGMENT_BYTES = const(16320)  # four flash blocks, less the file system's own pointers
_HEADER_BYTES = const(8)


def _on_flash(size: int) -> int:
    return (size + 64 + BLOCK_BYTES - 1) // BLOCK_BYTES * BLOCK_BYTES if size else 0


class FlashLog:
    @once
    def __init__(self, folder: str, limit_bytes: int = 1_500_000) -> None:
        make_folder(folder)
        self._folder = folder
        # A log has several segments however small it is, so that making room never empties it.
        self._segment_bytes = min(_SEGMENT_BYTES, max(limit_bytes // 4 // BLOCK_BYTES, 1) * BLOCK_BYTES - 64)
        self.limit_bytes = limit_bytes
        numbers = [int(name) for name in os.listdir(folder) if name.isdigit()]
        self.oldest = min(numbers) if numbers else 0
        self._newest = max(numbers) if numbers else 0
        self.used_bytes = sum(_on_flash(self._size(number)) for number in numbers)

    def empty(self) -> bool:
        return not self.used_bytes

    def has_room(self, payloads: "list[bytes]") -> bool:
        """Whether these fit, with a block to spare for the record of what is dropped next."""
        needed = _on_flash(sum(_HEADER_BYTES + len(payload) for payload in payloads))
        return self.used_bytes + needed + BLOCK_BYTES <= self.limit_bytes

    def append(self, payloads: "list[bytes]") -> None:
        """Write with as few commits as the segments allow: each costs the erase of a block."""
        done = 0
        while done < len(payloads):
            before = size = self._size(self._newest)
            if size and size + _HEADER_BYTES + len(payloads[done]) > self._segment_bytes:
                self._newest += 1
                continue
            try:
                with open(self._path(self._newest), "ab") as file:
                    while done < len(payloads):
                        payload = payloads[done]
                        length = len(payload)
                        if size and size + _HEADER_BYTES + length > self._segment_bytes:
                            break
                        file.write(struct.pack("<HHI", length, length ^ 0xFFFF, crc32(payload)))
                        file.write(payload)
                        size += _HEADER_BYTES + length
                        done += 1
            finally:
                self.used_bytes += _on_flash(self._size(self._newest)) - _on_flash(before)

    def read(self, offset: int) -> "tuple[bytes, int] | None":
        """The oldest segment's first whole message from `offset` on, and the offset after it."""
        size = self._size(self.oldest)
        if offset + _HEADER_BYTES >= size:
            return None
        with open(self._path(self.oldest), "rb") as file:
            while offset + _HEADER_BYTES < size:
                file.seek(offset)
                length, inverted, checksum = struct.unpack("<HHI", file.read(_HEADER_BYTES))
                end = offset + _HEADER_BYTES + length
                if length and length ^ inverted == 0xFFFF and end <= size:
                    payload = file.read(length)
                    if crc32(payload) == checksum:
                        return payload, end
                offset += 1
        return None

    def seal(self) -> None:
        """Make sure that nothing more is appended to the oldest segment."""
        self._newest = max(self._newest, self.oldest + 1)

    def delete_oldest(self) -> None:
        size = self._size(self.oldest)
        if self._exists(self.oldest):
            os.remove(self._path(self.oldest))
        self.used_bytes -= _on_flash(size)
        self.seal()
        self.oldest += 1
        while self.oldest < self._newest and not self._exists(self.oldest):
            self.oldest += 1
        if self.oldest == self._newest:
            self.used_bytes = _on_flash(self._size(self.oldest))

    def _path(self, number: int) -> str:
        return "%s/%d" % (self._folder, number)

    def _exists(self, number: int) -> bool:
        try:
            os.stat(self._path(number))
        except OSError as error:
            if error.errno != 2:  # ENOENT
                raise
            return False
        return True

    def _size(self, number: int) -> int:
        return int(os.stat(self._path(number))[6]) if self._exists(number) else 0
