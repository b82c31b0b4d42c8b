"""Viper folds only a module's own constants, so some stand twice. A private copy must equal the public one."""

from collections import defaultdict

from pulsetrain_firmware.codec import matching, sensing
from pulsetrain_firmware.protocol import framing, lossless, rangecoder, syntax


def test_copies_agree():
    values = defaultdict(set)
    for home in (framing, rangecoder):
        for name, value in vars(home).items():
            if name.isupper() and name[0] != "_":
                values[name].add(value)
    copies = [
        (module.__name__, name, value)
        for module in (sensing, matching, syntax, lossless)
        for name, value in vars(module).items()
        if name[0] == "_" and name[1:] in values
    ]
    assert len(copies) >= 11
    assert not [copy for copy in copies if values[copy[1][1:]] != {copy[2]}]
    for name in ("FAMILY_PRICES", "SHIFT_PRICES", "PATCHED"):
        assert getattr(sensing, f"_{name}") == getattr(syntax, name)
