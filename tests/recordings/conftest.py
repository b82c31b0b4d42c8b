import ishneholterlib
import numpy as np
import pytest


@pytest.fixture
def holter(monkeypatch):
    """ishneholterlib's reader, with the type code that NumPy has since renamed."""

    def value(filename, at, kind):
        return np.fromfile(filename, kind.replace("a", "S") if isinstance(kind, str) else kind, 1, offset=at)[0]

    monkeypatch.setattr(ishneholterlib, "get_val", value)
    return lambda path: ishneholterlib.Holter(str(path), check_valid=False)
