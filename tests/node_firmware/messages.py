from pulsetrain_firmware.protocol import wire

KEY = bytes(range(32))
SIGNAL = wire.SignalFormat(250_000, 200_000, 0, 12)
SAMPLES = 2500


def signal_message(sequence, size=400, boot=1):
    body = bytes([sequence & 255]) * size
    message = wire.Message(wire.SIGNAL, 1, boot, sequence, body, sequence * SAMPLES, SAMPLES, dictionary=1)
    return wire.seal(KEY, message)
