"""The time of day, from SNTP. Between answers it runs on the tick counter, so that it never waits."""

import os
import socket
import struct
import time

from machine import RTC

from pulsetrain_firmware.net.transport import Address
from pulsetrain_firmware.support.backoff import Backoff
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once
from pulsetrain_firmware.support.ticks import since

if TYPE_CHECKING:
    from typing import Any

_HOUR_MS = const(3_600_000)
_ANSWER_MS = const(2000)
_NTP_TO_UNIX_S = 2_208_988_800
_EPOCH_S = 946_684_800 if time.gmtime(0)[0] == 2000 else 0


def set_calendar(unix_s: int) -> None:
    """TLS checks a certificate's dates against this."""
    year, month, day, hour, minute, second, weekday = time.gmtime(unix_s - _EPOCH_S)[:7]
    RTC().datetime((year, month, day, weekday, hour, minute, second, 0))


class Clock:
    @once
    def __init__(self, host: str, port: int) -> None:
        self._address = Address(host, port)
        self._backoff = Backoff(2000, 300_000)
        self._unix_ms = self._read_at = self._asked_at = 0
        self._fresh = False
        self._socket: Any = None
        self._nonce = b""

    def unix_ms(self, now: int) -> int:
        """Milliseconds since 1970, or 0 until a time server has answered in this boot."""
        return self._unix_ms and self._unix_ms + since(now, self._read_at)

    def asking(self) -> bool:
        return self._socket is not None

    def poll(self, now: int, online: bool) -> bool:
        """Whether the clock has just been set."""
        if since(now, self._read_at) >= _HOUR_MS:  # long before the tick counter wraps
            self._unix_ms, self._read_at, self._fresh = self.unix_ms(now), now, False
        try:
            if self._socket is None and online and not self._fresh and self._backoff.due(now):
                self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                self._socket.setblocking(False)
                self._asked_at, self._nonce = now, b""
                self._address.get()
            if self._socket is None:
                return False
            self._exchange(now)
        except OSError as error:
            if error.errno == 11 and since(now, self._asked_at) <= _ANSWER_MS:  # EAGAIN
                return False
        if self._socket is not None:
            self._socket.close()
            self._socket = None
        if self._fresh:
            self._backoff.reset()
        else:
            self._backoff.fail(now)
        return self._fresh

    def _exchange(self, now: int) -> None:
        if not self._nonce:
            found = self._address.known()
            if found is None:
                raise OSError(11)
            self._asked_at, self._nonce = now, os.urandom(8)
            self._socket.sendto(b"\x23" + bytes(39) + self._nonce, found[1])  # version 4, a client
        answer = self._socket.recv(48)
        delay = since(now, self._asked_at)
        # From a server that knows the time, to this very question, and fast enough to tell when it was true.
        usable = len(answer) == 48 and answer[0] & 7 == 4 and answer[0] < 0xC0 and 0 < answer[1] < 16
        if usable and answer[24:32] == self._nonce and delay <= _ANSWER_MS:
            seconds, fraction = struct.unpack("!IH", answer[40:46])
            unix_s = (seconds - _NTP_TO_UNIX_S) % (1 << 32)  # NTP's seconds wrap in 2036
            self._unix_ms = unix_s * 1000 + (fraction * 1000 >> 16) + delay // 2
            self._read_at, self._fresh = now, True
            set_calendar(unix_s)
