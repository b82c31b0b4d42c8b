"""The project's one exception tree. A message is a single line that names the cause."""


class PulsetrainError(Exception):
    """Something the user can put right. The command line prints it without a traceback."""


class InputError(PulsetrainError, ValueError):
    """A file, array, message or setting that cannot be used as it is."""
