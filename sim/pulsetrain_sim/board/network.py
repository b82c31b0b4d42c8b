"""The ESP32's `network`: a station whose `status()` answers as that of ports/esp32/network_wlan.c does."""

from pulsetrain_sim.board import clock

NAME, PASSWORD = "Café 🙂", "wifi secret"
JOIN_MS = 2000  # for each attempt
_IDLE, _CONNECTING, _GOT_IP = 1000, 1001, 1010
_HANDSHAKE_TIMEOUT, _NO_AP_FOUND = 15, 201


class WLAN:
    """There is one radio, so its state is the class's."""

    IF_STA = 0
    on = False
    _began_ms = -1
    _attempts = 0  # 0 is without end
    _known = _right = False

    def __init__(self, interface: int) -> None:
        assert interface == WLAN.IF_STA

    def active(self, on: bool) -> None:
        WLAN.on = on

    def config(self, reconnects: int) -> None:
        WLAN._attempts = reconnects + 1

    def connect(self, name: str, password: str) -> None:
        if not WLAN.on:
            raise OSError("Wifi Not Started")
        WLAN._began_ms, WLAN._known, WLAN._right = clock.elapsed_ms, name == NAME, password == PASSWORD

    def disconnect(self) -> None:
        WLAN._began_ms = -1

    def isconnected(self) -> bool:
        return self.status() == _GOT_IP

    def status(self, what: str = "") -> int:
        if what == "rssi":
            return -61
        if WLAN._began_ms < 0 or not WLAN.on:
            return _IDLE
        made = (clock.elapsed_ms - WLAN._began_ms) // JOIN_MS
        if made and (clock.during("out_of_range") or not WLAN._known):
            return _NO_AP_FOUND
        if made and WLAN._right:
            return _GOT_IP
        return _HANDSHAKE_TIMEOUT if 0 < WLAN._attempts <= made else _CONNECTING
