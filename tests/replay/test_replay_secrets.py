"""What a replay keeps from others: passwords, its cluster, its scratch files, and their own files."""

import socket
import ssl
import stat
import traceback
from pathlib import Path

import fsspec
import psutil
import pyarrow.parquet as pq
import pytest
from distributed import Client, Security
from fsspec.implementations.memory import MemoryFileSystem
from replaying import InlineClient, write

import mnemonic_store as ms
from mnemonic_store._replay.local_cluster import local_client
from mnemonic_store._replay.staging import Staging

ROWS = b"src,dst,time\na,b,1\nb,c,soon\nc,d,3\n"
ROOT = "vault://ann:hunter2@host"


class Vault(MemoryFileSystem):
    """Keeps the credentials in its paths and repeats them in its errors, as the one for HTTP does."""

    protocol = "vault"

    @classmethod
    def _strip_protocol(cls, path):
        return "/" + path.removeprefix("vault://").strip("/")

    def unstrip_protocol(self, name):
        return f"vault:/{name}"

    def exists(self, path, **options):
        if "locked" in path:
            raise ValueError("the password hunter2 is wrong")
        return super().exists(path, **options)


@pytest.fixture(autouse=True)
def vault(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fsspec.register_implementation("vault", Vault, clobber=True)
    Vault().pipe({f"{ROOT}/logs/a.csv": ROWS, f"{ROOT}/taken.jsonl": b"mine"})
    write(tmp_path / "in.csv", "src,dst,time\na,b,1\n")


def inline(files="in.csv", output=None, **options):
    return ms.replay(files, {"hop": "MATCH (a)-[x]->(b)"}, 10, output, client=InlineClient(), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"files": f"{ROOT}/logs/a.csv"},
        {"files": f"{ROOT}/logs"},
        {"files": f"{ROOT}/missing"},
        {"files": f"{ROOT}/locked"},
        {"files": "nowhere://host/a.csv?token=hunter2"},
        {"vertices": f"{ROOT}/logs/a.csv"},
        {"output": f"{ROOT}/taken.jsonl"},
        {"output": f"{ROOT}/locked.jsonl"},
    ],
)
def test_no_error_repeats_a_password(options):
    with pytest.raises(ms.Error) as caught:
        inline(**options)
    told = "".join(traceback.format_exception(caught.value))
    assert "***" in told
    assert "hunter2" not in told


def test_no_warning_and_no_rejected_row_repeats_a_password():
    with pytest.warns(ms.StoreWarning, match=r"vault://\*\*\*@host/logs/a.csv, line 3"):
        assert inline(f"{ROOT}/logs", on_error="skip", rejects="rejects").inserted == 2
    assert '"vault://***@host/logs/a.csv"' in Path("rejects").read_text()


def test_the_local_cluster_admits_only_its_own_client():
    def ports():
        ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for process in ours for c in process.net_connections("inet") if c.status == "LISTEN"}

    before = ports()
    with local_client(workers=1, threads=1) as client:
        assert client.submit(abs, -1).result() == 1
        opened = ports() - before
        assert len(opened) == 3  # the scheduler, the worker and the process that watches it
        stranger = ssl.create_default_context()
        stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
        for address in opened:
            assert address.ip == "127.0.0.1"
            # Dask greets whoever it admits.
            with pytest.raises(OSError), stranger.wrap_socket(socket.create_connection(address, 30)) as connection:
                if not connection.recv(1):
                    raise ConnectionResetError
        with pytest.raises(OSError):
            Client(client.scheduler.address, security=Security.temporary(), timeout=0.5, set_as_default=False)
        (scratch,) = client.run(lambda dask_worker: dask_worker.local_directory).values()
        (private,) = (parent for parent in Path(scratch).parents if parent.name.startswith("mnemonic-store-"))
        assert stat.S_IMODE(private.stat().st_mode) == 0o700
    assert not private.exists()


def test_rows_on_their_way_are_private_and_a_private_output_stays_so(monkeypatch):
    publish, modes = Staging.publish_joined, []

    def look_and_publish(*arguments):
        modes.extend(stat.S_IMODE(directory.stat().st_mode) for directory in Path().glob(".replay-*"))
        publish(*arguments)

    monkeypatch.setattr(Staging, "publish_joined", look_and_publish)
    Path("out.jsonl").touch(0o600)
    inline(output="out.jsonl")
    assert [*modes, stat.S_IMODE(Path("out.jsonl").stat().st_mode)] == [0o700, 0o600]


def test_a_file_that_appears_during_a_replay_is_not_overwritten(monkeypatch):
    prepare = Staging.prepare

    def prepare_then_write(*arguments, **options):
        prepare(*arguments, **options)
        write(Path("out.jsonl"), "mine")

    monkeypatch.setattr(Staging, "prepare", prepare_then_write)
    with pytest.raises(ms.UsageError, match="already holds other data"):
        inline(output="out.jsonl")
    assert Path("out.jsonl").read_text() == "mine"


def test_overwrite_replaces_a_file_or_earlier_parts_and_nothing_else():
    inline(output=write(Path("out.csv"), "mine"), overwrite=True)
    assert len(Path("out.csv").read_text().splitlines()) == 2
    inline(output="out.parquet")
    with pytest.raises(ms.UsageError, match="--overwrite"):
        inline(output="out.parquet")
    inline(output="out.parquet", overwrite=True)
    assert len(pq.read_table("out.parquet")) == 1
    write(Path("out.parquet/mine"), "mine")
    with pytest.raises(ms.UsageError, match="already holds other data"):
        inline(output="out.parquet", overwrite=True)
