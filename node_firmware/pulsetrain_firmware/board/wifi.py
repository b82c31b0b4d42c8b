"""Keeps the node on its Wi-Fi network, without waiting for it."""

import network

from pulsetrain_firmware.support.backoff import Backoff
from pulsetrain_firmware.support.compat import const, once
from pulsetrain_firmware.support.ticks import since

_JOIN_MS = const(20_000)
# What the driver's status means, by Espressif's reason codes.
_NOT_FOUND = const(201)
_HANDSHAKE_FAILED = (15, 204)  # how a wrong password shows with WPA2
_REFUSED = const(202)
_OTHER_SECURITY = (210, 211)


class Wifi:
    @once
    def __init__(self, name: str, password: str) -> None:
        self._name = name
        self._password = password
        self._backoff = Backoff(1000, 120_000)
        self._began_at = -1
        self._joined = False
        self.error = "joining Wi-Fi"
        self._radio = network.WLAN(network.WLAN.IF_STA)
        self.on = False
        self.switch(True)
        # By default the driver retries for ever, and says "connecting" in place of why it fails.
        self._radio.config(reconnects=1)

    def switch(self, on: bool) -> None:
        if on == self.on:
            return
        self.on, self._joined, self._began_at = on, False, -1
        self._backoff.reset()
        if not on:
            self._leave()
        self._radio.active(on)

    def poll(self, now: int) -> bool:
        """Whether the node is on the network."""
        if not self.on:
            return False
        if self._radio.isconnected():
            self._joined = True
            self._backoff.reset()
            return True
        try:
            if self._joined or (self._began_at >= 0 and self._has_failed(now)):
                self._give_up(now)
            elif self._began_at < 0 and self._backoff.due(now):
                self._began_at = now
                self._radio.connect(self._name, self._password)
        except (OSError, RuntimeError):  # the driver was busy; the deadline still runs
            pass
        return False

    def loss_db(self) -> int:
        """Minus the RSSI in dBm, or 0 if unknown."""
        try:
            return max(0, -int(self._radio.status("rssi"))) if self._joined else 0
        except OSError:
            return 0

    def _has_failed(self, now: int) -> bool:
        # The driver keeps its other reasons from the attempt before, so those count only at the deadline.
        return since(now, self._began_at) > _JOIN_MS or self._radio.status() in _HANDSHAKE_FAILED

    def _give_up(self, now: int) -> None:
        status = self._radio.status()
        if self._joined:
            self.error = "Wi-Fi was lost"
        elif status == _NOT_FOUND:
            self.error = "the Wi-Fi network is not in range (it must be 2.4 GHz)"
        elif status == _REFUSED or status in _HANDSHAKE_FAILED or status in _OTHER_SECURITY:
            self.error = "Wi-Fi refused the password"
        else:
            self.error = "Wi-Fi did not answer in time"
        self._joined = False
        self._began_at = -1
        self._backoff.fail(now)
        self._leave()

    def _leave(self) -> None:
        try:
            self._radio.disconnect()  # or the driver would scan without rest, and refuse the next connect
        except OSError:
            pass
