"""The files of this installation's TLS authority. Every flashed node trusts it, so none is ever written over."""

import contextlib
import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from pulsetrain_server.runtime.files import private_folder, write_private

FILES = ("ca.pem", "ca.key", "server.pem", "server.key")
MADE_FILE = "tls-authority.txt"  # beside the folder, so that the loss of the whole folder shows


def public_key(name: str, content: bytes) -> bytes | None:
    """Of a certificate or a private key. None if it is neither."""
    with contextlib.suppress(ValueError, TypeError, UnsupportedAlgorithm):
        certificate = name.endswith(".pem")
        holder = (
            x509.load_pem_x509_certificate(content)
            if certificate
            else serialization.load_pem_private_key(content, None)
        )
        return holder.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )
    return None


def sound_files(data_dir: Path) -> dict[str, bytes]:
    """Those that are there and can be read."""
    found = {name: path.read_bytes() for name in FILES if (path := data_dir / "tls" / name).is_file()}
    return {name: content for name, content in found.items() if public_key(name, content)}


def was_made(data_dir: Path) -> bool:
    return (data_dir / MADE_FILE).exists() or any((data_dir / "tls" / name).exists() for name in FILES)


def fault(files: Mapping[str, bytes]) -> str | None:
    """What keeps these from being a whole authority."""
    if lacking := [f"tls/{name}" for name in FILES[:2] if name not in files]:
        return f"{' and '.join(lacking)} {'are' if lacking[1:] else 'is'} missing or damaged"
    return "tls/ca.key is not the key of tls/ca.pem" if len(_identities(files)) > 1 else None


def put_back(data_dir: Path, backup: Mapping[str, bytes]) -> str:
    """Restore a backup's files, and keep any that they displace. Says what it did, if anything."""
    folder, present = data_dir / "tls", sound_files(data_dir)
    saved = {name: backup[name] for name in FILES if public_key(name, backup.get(name, b""))}
    same = bool(_identities(saved) & _identities(present))
    if not saved or (same and not fault(present)):
        return ""
    if not same and not fault(present) and not saved.keys() & {"ca.key", "server.key"}:
        return (
            "The backup's TLS authority has no key, so the present one stays. Nodes that trust the other need flashing."
        )
    said = "The TLS authority is restored: restart the server."
    if folder.exists() and any(folder.iterdir()):
        shutil.copytree(folder, aside := folder.with_name(f"tls-before-restore-{time.time_ns() // 10**6}"))
        said += f" The files that were there are in {aside}."
    wanted = present | saved if same else saved
    for name in FILES:
        if name in wanted:
            write_private(private_folder(folder) / name, wanted[name])
        else:
            (folder / name).unlink(missing_ok=True)
    return f"{said} But {lacking}." if (lacking := fault(wanted)) else said


def _identities(files: Mapping[str, bytes]) -> set[bytes | None]:
    return {public_key(name, files[name]) for name in FILES[:2] if name in files}
