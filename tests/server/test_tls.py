"""Whatever is lost from tls/, nodes that were flashed still trust the server, or it says why it will not start."""

import shutil
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from pulsetrain._cli import main
from pulsetrain_errors import InputError
from pulsetrain_server.runtime import tls
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.service.context import open_context


class Site:
    def __init__(self, folder):
        self.settings = make_settings(data_dir=folder, public_host="ecg.example.org")
        self.flashed = tls.tls_files(self.settings).ca.read_text()
        self.folder = folder / "tls"
        open_context(self.settings).db.close()

    def command(self, *words):
        return main([*map(str, words), "--data-dir", str(self.settings.data_dir)])

    def starts_and_is_trusted(self):
        """By a handshake in memory."""
        files = tls.tls_files(self.settings)
        (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(files.cert, files.key)
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        node = ssl.create_default_context(cadata=self.flashed).wrap_bio(down, up, server_hostname="ecg.example.org")
        for side in (node, context.wrap_bio(up, down, server_side=True), node):
            with suppress(ssl.SSLWantReadError):
                side.do_handshake()
        return bool(node.getpeercert())


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "data")


@pytest.mark.parametrize("name", ["ca.pem", "ca.key", "server.pem", "server.key"])
@pytest.mark.parametrize(
    "spoil", [lambda file: file.unlink(), lambda file: file.write_text("x")], ids=["gone", "damaged"]
)
def test_the_loss_of_any_one_file_locks_no_node_out(site, name, spoil, caplog):
    key = (site.folder / "ca.key").read_bytes()
    spoil(site.folder / name)
    assert site.starts_and_is_trusted()
    assert name == "ca.key" or (site.folder / "ca.key").read_bytes() == key
    assert (name in caplog.text) == name.startswith("ca")


@pytest.mark.parametrize("lost", ["ca.*", "*.pem", "*.key", "*"])
def test_a_greater_loss_stops_the_start_until_a_backup_mends_it(site, tmp_path, lost):
    site.command("backup", tmp_path / "backup")
    for file in site.folder.glob(lost):
        file.unlink()
    left = {file: file.read_bytes() for file in site.folder.iterdir()}
    with pytest.raises(InputError, match="--tls-only"):
        tls.tls_files(site.settings)
    assert {file: file.read_bytes() for file in site.folder.iterdir()} == left
    assert site.command("restore", tmp_path / "backup", "--tls-only") == 0
    assert site.starts_and_is_trusted()


def test_a_backup_without_the_authoritys_key_warns_and_still_restores(site, tmp_path, capsys):
    (site.folder / "ca.key").unlink()
    assert site.command("backup", tmp_path / "backup") == 0
    assert "ca.key is missing" in capsys.readouterr().err
    shutil.rmtree(site.settings.data_dir)
    assert site.command("restore", tmp_path / "backup") == 0
    assert "ca.key is missing" in capsys.readouterr().out
    assert site.starts_and_is_trusted()


def test_a_restore_sets_another_authority_aside(site, tmp_path):
    site.command("backup", tmp_path / "backup")
    other = Site(tmp_path / "other")
    key, other.flashed = (other.folder / "ca.key").read_bytes(), site.flashed
    assert other.command("restore", tmp_path / "backup") == 0
    assert other.starts_and_is_trusted()
    assert [file.read_bytes() for file in other.settings.data_dir.glob("tls-before-*/ca.key")] == [key]


def test_another_authoritys_key_signs_nothing(site, tmp_path):
    shutil.copy(Site(tmp_path / "other").folder / "ca.key", site.folder)
    (site.folder / "server.pem").unlink()
    with pytest.raises(InputError, match="is not the key of"):
        tls.tls_files(site.settings)


def test_processes_that_start_together_make_one_authority(tmp_path):
    settings = make_settings(data_dir=tmp_path, public_host="ecg.example.org")
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda _: tls.tls_files(settings).ca.read_text(), range(6)))) == 1
