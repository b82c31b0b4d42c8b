"""Which stored messages are acknowledged when. One ACK for each live message would be a sixth of all bytes."""

from pulsetrain_firmware.protocol import bodies, wire

_SHARING = 4  # messages; the first then waits about 5 s, which is less than a node does before it sends again


class Receipts:
    """One node's. Whatever stays unanswered here is sent again, and that is answered at once."""

    def __init__(self) -> None:
        self._last = (0, 0, -2)  # stream, boot and sequence
        self._waiting = 0  # messages up to the last

    def answer(self, message: wire.Message) -> list[wire.Message]:
        """The ACKs to send, now that this message is stored."""
        # Where several servers take turns, none sees a run, and so none waits.
        follows = self._last == (message.stream, message.boot, message.sequence - 1)
        answers = [] if follows else self._release()
        self._last = (message.stream, message.boot, message.sequence)
        self._waiting += 1
        shares = message.bound_uv or message.kind == wire.FRAMES  # the first release's nodes know no shared ACK
        may_wait = follows and message.flags & wire.LIVE and shares
        return answers if may_wait and self._waiting < _SHARING else answers + self._release()

    def _release(self) -> list[wire.Message]:
        count, self._waiting = self._waiting, 0
        return (
            [wire.Message(wire.ACK, *self._last, bodies.pack_number(count - 1) if count > 1 else b"")] if count else []
        )
