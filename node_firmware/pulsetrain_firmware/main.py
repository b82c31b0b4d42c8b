"""MicroPython runs this file at every boot."""

from pulsetrain_firmware.board.startup import run

run()
