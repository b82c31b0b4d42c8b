"""A private certificate authority for this installation. P-256 keeps a node's handshake small."""

import ipaddress
import ssl
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pulsetrain_errors import InputError
from pulsetrain_server.runtime import authority
from pulsetrain_server.runtime.files import lock, private_folder, require_private, write_private
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.runtime.settings import LOOPBACK, Settings

AUTHORITY_DAYS = 20 * 365  # nodes hold it, so replacing it means flashing them all
SERVER_DAYS = 820  # Apple's systems refuse more than 825
RENEW_DAYS = 365
_LOCK_WAIT_S = 20
_NOT_SIGNED = (InvalidSignature, TypeError, ValueError)
_REMEDY = "bring the authority back with `pulsetrain restore BACKUP --tls-only`"


class TlsFiles(NamedTuple):
    cert: Path
    key: Path
    ca: Path


def tls_files(settings: Settings) -> TlsFiles | None:
    """The user's own files, or ours, which are made or renewed as needed. None without TLS."""
    if settings.public_host is None:
        return None
    if settings.tls_cert and settings.tls_key and settings.tls_ca:
        return _checked(TlsFiles(settings.tls_cert, settings.tls_key, settings.tls_ca))
    data_dir = private_folder(settings.data_dir)
    folder = private_folder(data_dir / "tls")
    files = TlsFiles(folder / "server.pem", folder / "server.key", folder / "ca.pem")
    with closing(lock(data_dir / "tls.lock", _LOCK_WAIT_S, "another process is still making the TLS files")):
        _tend(data_dir, files, settings.public_host)
    return _checked(files)


def _tend(data_dir: Path, files: TlsFiles, host: str) -> None:
    if not authority.was_made(data_dir):
        key = ec.generate_private_key(ec.SECP256R1())
        name = _name(f"Pulsetrain authority {x509.random_serial_number() % 16**8:08x}")
        _save(_authority_certificate(name, key), key, files.ca)
    found = authority.sound_files(data_dir)
    if "ca.pem" not in found and (certificate := _remade_authority(found)):
        log.warning("%s was missing or damaged, and is made again from its key; nodes still trust it", files.ca)
        write_private(files.ca, certificate)
        found["ca.pem"] = certificate
    left, fault = _time_left(found, host), authority.fault(found)
    if fault is None and left < timedelta(days=RENEW_DAYS):
        _issue(files, host)
    elif fault and left > timedelta(0):
        log.error("%s, so the server's certificate ends in %d days: %s", fault, left.days, _REMEDY)
    elif fault:
        raise InputError(
            f"in {data_dir}, {fault}: {_REMEDY}. To make a new authority instead, which locks out every node "
            f"until it is flashed again, delete tls/ and {authority.MADE_FILE}"
        )
    if not (note := data_dir / authority.MADE_FILE).exists():
        with suppress(OSError):  # a full disk
            write_private(note, b"Nodes trust the authority in tls/. While this file is here, no new one is made.\n")


def _checked(files: TlsFiles) -> TlsFiles:
    for file in files:
        if not file.is_file():
            raise InputError(f"there is no TLS file {file}")
    require_private(files.key)
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(files.cert, files.key, password="")
        context.load_verify_locations(files.ca)
    except ssl.SSLError:
        raise InputError(
            f"{files.cert}, {files.key} and {files.ca} are not a PEM certificate, its plain key and an authority"
        ) from None
    return files


def _time_left(found: dict[str, bytes], host: str) -> timedelta:
    """For how long the server's certificate will do as it is."""
    with suppress(KeyError, *_NOT_SIGNED, x509.ExtensionNotFound):
        certificate = x509.load_pem_x509_certificate(found["server.pem"])
        certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(found["ca.pem"]))
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        keys = {authority.public_key(name, found[name]) for name in ("server.pem", "server.key")}
        if len(keys) == 1 and host in names.get_values_for_type(x509.DNSName):
            return certificate.not_valid_after_utc - datetime.now(UTC)
    return timedelta(0)


def _remade_authority(found: dict[str, bytes]) -> bytes | None:
    """A node knows its authority by name and key, and the server's certificate has the name."""
    with suppress(KeyError, *_NOT_SIGNED):
        server = x509.load_pem_x509_certificate(found["server.pem"])
        key = serialization.load_pem_private_key(found["ca.key"], None)
        if isinstance(key, ec.EllipticCurvePrivateKey):
            certificate = _authority_certificate(server.issuer, key)
            server.verify_directly_issued_by(certificate)
            return certificate.public_bytes(serialization.Encoding.PEM)
    return None


def _begin(name: x509.Name, key: ec.EllipticCurvePrivateKey, days: int, signs: bool) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(True, False, False, False, False, signs, signs, False, False)
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])


def _save(certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey, path: Path) -> None:
    pem = serialization.Encoding.PEM
    plain = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_private(path.with_suffix(".key"), plain)
    write_private(path, certificate.public_bytes(pem))


def _authority_certificate(name: x509.Name, key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    return _begin(name, key, AUTHORITY_DAYS, signs=True).issuer_name(name).sign(key, hashes.SHA256())


def _issue(files: TlsFiles, host: str) -> None:
    issuer = x509.load_pem_x509_certificate(files.ca.read_bytes())
    signer = serialization.load_pem_private_key(files.ca.with_suffix(".key").read_bytes(), None)
    if not isinstance(signer, ec.EllipticCurvePrivateKey):
        raise InputError(f"{files.ca.with_suffix('.key')} is not the key that Pulsetrain made")
    hosts = dict.fromkeys([host, "localhost", LOOPBACK])
    # An address is listed as a DNS name too, because older mbedTLS compares only those.
    names: list[x509.GeneralName] = [x509.DNSName(name) for name in hosts]
    for name in hosts:
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(name)))
        except ValueError:
            continue
    key = ec.generate_private_key(ec.SECP256R1())
    builder = (
        _begin(_name("Pulsetrain server"), key, SERVER_DAYS, signs=False)
        .issuer_name(issuer.subject)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )
    _save(builder.sign(signer, hashes.SHA256()), key, files.cert)
