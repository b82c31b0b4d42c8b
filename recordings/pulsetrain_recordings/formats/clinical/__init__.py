"""What hospitals and their devices exchange. One module a format, each with `read(path, request)`."""
