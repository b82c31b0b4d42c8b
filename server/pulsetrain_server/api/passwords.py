"""Argon2id password hashes."""

import secrets
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from pulsetrain_errors import InputError

SHORTEST = 12
LONGEST = 256

_hasher = PasswordHasher()
_turns = threading.BoundedSemaphore(2)  # each hash takes 64 MB


def _encode(password: str) -> bytes:
    # Keyboards differ in how they compose accented letters.
    return unicodedata.normalize("NFKC", password).encode("utf-8", "replace")


def hash_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise InputError(f"a password has from {SHORTEST} to {LONGEST} characters")
    with _turns:
        return _hasher.hash(_encode(password))


@cache
def _decoy() -> str:
    return hash_password(secrets.token_urlsafe())


def matches(password: str, stored: str | None) -> bool:
    """Takes as long when there is no hash, so that timing does not tell which names exist."""
    stored = stored or _decoy()
    with _turns:
        try:
            return _hasher.verify(stored, _encode(password))
        except VerificationError:
            return False
