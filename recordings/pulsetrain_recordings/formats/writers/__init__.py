"""One module a format, each with `write(recording, path)`."""
