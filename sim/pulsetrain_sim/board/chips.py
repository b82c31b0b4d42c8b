"""Our reading of the three front ends' data sheets, register by register."""

from array import array

from pulsetrain_sim.board import clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Chip:
    """Converts the file `signal` (microvolts, 16 bits each, at 250 Hz) round and round."""

    def __init__(self) -> None:
        self.selected = self.ready = False
        self.handler: Any = None
        self.converted = self.transfers = 0
        self._file: Any = open("signal", "rb")  # noqa: SIM115
        self._sample = array("h", [0])
        clock.conversions.action = self._next
        self.reset()

    def reset(self) -> None:
        clock.conversions.period_us = 0

    def convert(self, microvolts: int) -> None:
        raise NotImplementedError

    def _start(self, delay_us: int) -> None:
        clock.conversions.period_us, clock.conversions.due_us = clock.options.get("period_us", 4000), delay_us

    def _next(self) -> None:
        while not self._file.readinto(self._sample):
            self._file.seek(0)
        self.converted += 1
        self.convert(self._sample[0])

    def _listening(self) -> bool:
        return self.selected and not clock.during("unplugged")


class Max30003(Chip):
    PHASE = 0
    _WORDS = 32

    def reset(self) -> None:
        super().reset()
        self._registers = {0x05: 0x3F0000, 0x10: 0x000004, 0x14: 0x300000, 0x15: 0x805000}
        self._fifo = [0] * self._WORDS
        self._oldest = self._held = 0
        self._overflowed = False

    def convert(self, microvolts: int) -> None:
        general, channel = self._registers[0x10], self._registers[0x15]
        assert general >> 19 & 7 == 0b011 and channel >> 22 == 1, "not 250 Hz"
        assert not channel >> 14 & 1, "the 0.5 Hz high-pass would bend ST segments"
        self._overflowed |= self._held == self._WORDS
        if not self._overflowed:
            amplified = 0 if self._registers[0x14] >> 20 & 3 else microvolts * (20 << (channel >> 16 & 3))
            self._fifo[(self._oldest + self._held) % self._WORDS] = amplified * 537 >> 12 & 0x3FFFF  # 2**17 a volt
            self._held += 1

    def write_readinto(self, sent: bytes, received: bytearray) -> None:
        self.transfers += 1
        word = 0
        if self._listening() and sent[0] & 1:
            word = self._read(sent[0] >> 1)
        elif self._listening():
            self._write(sent[0] >> 1, sent[1] << 16 | sent[2] << 8 | sent[3])
        received[1], received[2], received[3] = word >> 16, word >> 8 & 255, word & 255

    def _read(self, address: int) -> int:
        if address == 0x01:
            general = self._registers[0x10]
            return (clock.during("lead_off") and general >> 12 & 3 == 1 and general >> 8 & 7 > 0) << 20
        if address != 0x21:
            return self._registers.get(address, 0)
        if self._overflowed or not self._held:
            return (7 if self._overflowed else 6) << 3
        word = self._fifo[self._oldest]
        self._oldest, self._held = (self._oldest + 1) % self._WORDS, self._held - 1
        return word << 6 | (0 if self._held else 2) << 3 | 7

    def _write(self, address: int, value: int) -> None:
        if address == 0x08:
            self.reset()
        elif address in (0x09, 0x0A):
            self._held, self._overflowed = 0, False
            if not clock.conversions.period_us:
                self._start(2000)
        else:
            self._registers[address] = value


class Ads1292r(Chip):
    PHASE = 1
    _OFFSET_UV = 200_000  # of the electrodes

    def reset(self) -> None:
        super().reset()
        self._registers = [0x73, 0x02, 0x80, 0x10, 0, 0, 0, 0, 0, 0, 0x02, 0x0C]
        self._continuous, self._frame = True, bytearray(9)

    def convert(self, microvolts: int) -> None:
        registers, frame = self._registers, self._frame
        assert registers[1] == 1 and registers[2] & 0x30 == 0x20, "not 250 Hz on the 2.42 V reference"
        assert not registers[5] & 0x8F, "not from the electrodes"
        amplified = (microvolts - self._OFFSET_UV) * (6, 1, 2, 3, 4, 8, 12)[registers[5] >> 4]
        code = 3 * amplified + (amplified * 477 >> 10)  # 2**23 for 2.42 V
        off = clock.during("lead_off") and registers[2] & 0x40 and registers[7] & 0x04
        frame[0] = 0xC2 if off else 0xC0
        frame[6], frame[7], frame[8] = code >> 16 & 255, code >> 8 & 255, code & 255
        self.ready = True
        clock.schedule(self.handler)

    def write_readinto(self, sent: bytes, received: bytearray) -> None:
        command = sent[0] if self._listening() else 0
        reading = command == 0x12 and not self._continuous
        for at in range(len(received)):
            received[at] = self._frame[at - 1] if reading and at else 0
        if reading:
            self.ready = False
        elif command == 0x06:
            self.reset()
        elif command == 0x08:
            self._start(16_000)
        elif command == 0x11:
            self._continuous = False
        elif command >> 5 == 1 and not self._continuous:
            received[2] = self._registers[command & 31]
        elif command >> 5 == 2 and not self._continuous:
            self._registers[command & 31] = sent[2]


class Ad8232(Chip):
    """An analogue output, which moves on a period after the board first looks at it."""

    output_uv = 1_650_000

    def watch(self) -> None:
        self._start(4000)

    def convert(self, microvolts: int) -> None:
        self.output_uv = 1_650_000 + 1100 * microvolts


CHIPS = {"max30003": Max30003, "ads1292r": Ads1292r, "ad8232": Ad8232}
