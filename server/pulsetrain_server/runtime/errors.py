"""The refusals that the API tells apart from plain bad input."""

from pulsetrain_errors import PulsetrainError


class NotFoundError(PulsetrainError):
    """No such patient, node or notice, or nothing stored in a range."""


class ConflictError(PulsetrainError):
    """A valid request that the present state rules out."""


class UnavailableError(PulsetrainError):
    """The database or the broker cannot be used just now."""
