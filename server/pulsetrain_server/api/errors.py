"""The refusals that are about who is asking."""

import math

from pulsetrain_errors import PulsetrainError


class UnknownCallerError(PulsetrainError):
    """No valid session, token, link or password."""


class ForbiddenError(PulsetrainError):
    """The caller is known, and may not do this."""


class TooManyError(PulsetrainError):
    """A rate limit."""

    def __init__(self, what: str, wait_s: float) -> None:
        self.wait_s = max(math.ceil(wait_s), 1)
        wait = f"{math.ceil(wait_s / 60)} min" if wait_s > 90 else f"{self.wait_s} s"
        super().__init__(f"too many {what}: try again in {wait}")
