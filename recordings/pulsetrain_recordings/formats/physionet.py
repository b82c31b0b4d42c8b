"""Records named like `mitdb/100`, fetched from PhysioNet once and then read from the cache."""

import os
import re
from pathlib import Path

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_recordings.formats.atomic import staged

# Only these names are looked up, so that a mistyped local path is never sent anywhere.
DATABASES = (
    "afdb",
    "cudb",
    "edb",
    "incartdb",
    "ltafdb",
    "ltdb",
    "mitdb",
    "nsrdb",
    "nstdb",
    "qtdb",
    "svdb",
    "vfdb",
)
_VERSION = "1.0.0"
_ADDRESS = "https://physionet.org/files"
_TIMEOUT_S = 15
_MAX_FILE_BYTES = 1 << 30


def is_record_name(name: str) -> bool:
    return bool(re.fullmatch(rf"({'|'.join(DATABASES)})/[-\w]+", name, re.ASCII))


def fetch(name: str) -> Path:
    """The header of the cached record, which is complete or absent."""
    import platformdirs

    from pulsetrain_recordings.formats.wfdb_reader import signal_files

    database, record = name.split("/")
    cache = Path(os.environ.get("PULSETRAIN_CACHE") or platformdirs.user_cache_dir("pulsetrain"))
    header = cache / "physionet" / database / f"{record}.hea"
    if header.is_file():
        return header
    address = f"{os.environ.get('PULSETRAIN_PHYSIONET_URL', _ADDRESS).rstrip('/')}/{database}/{_VERSION}"
    header.parent.mkdir(parents=True, exist_ok=True)
    with staged(header) as target:
        if not _get(address, target, name):
            raise InputError(f"no such file, and PhysioNet's {database} has no record {record}")
        for file in signal_files(target):
            if not _get(address, target.with_name(file), name):
                raise InputError(f"PhysioNet has the record's header but not {file}")
        _get(address, target.with_suffix(".atr"), name)
    return header


def _get(address: str, target: Path, name: str) -> bool:
    """Download one file. False if the server has none of that name."""
    import httpx
    from tqdm import tqdm

    try:
        with httpx.stream("GET", f"{address}/{target.name}", follow_redirects=True, timeout=_TIMEOUT_S) as response:
            if response.status_code == httpx.codes.NOT_FOUND:
                return False
            if response.is_error:
                raise PulsetrainError(f"cannot download {name}: PhysioNet answered {response.status_code}")
            size = int(response.headers.get("content-length", 0)) or None
            progress = tqdm(desc=target.name, total=size, unit="B", unit_scale=True, delay=1, leave=False)
            with target.open("wb") as file, progress:
                for chunk in response.iter_bytes():
                    progress.update(file.write(chunk))
                    if file.tell() > _MAX_FILE_BYTES:
                        raise PulsetrainError(f"cannot download {name}: {target.name} is larger than 1 GB")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise PulsetrainError(
            f"cannot download {name} from PhysioNet ({error or type(error).__name__}); if you are offline,"
            " give the path of a local copy"
        ) from error
    return True
