"""What can be asked of the server, whoever asks: the API and the commands are thin layers over this."""
