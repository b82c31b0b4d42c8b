"""What lets one source run on a chip and on a PC."""
