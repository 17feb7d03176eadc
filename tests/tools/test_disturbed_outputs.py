"""`run --output` when another program, or another copy of the store, has been at the output."""

import hashlib
import json
import shutil
import signal
from contextlib import closing
from pathlib import Path

import pytest
from command_line import ring, write
from outputs import OUTPUTS, PowerCutError, bag, cut_power_after_snapshots, cut_power_before_commit, files_of

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._storage.kv import blobs as kv_blobs
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_tools.run.delivery import Delivery
from mnemonic_tools.sinks.journal import Journal

TEXTS = OUTPUTS[:2]
RUN = "run s ring.csv -q hop.cypher --window 10 --batch-size 8 --output"


@pytest.fixture(autouse=True)
def expected(cli, monkeypatch):
    """The changes of an undisturbed run. Each snapshot is followed by a commit."""
    write("ring.csv", ring(40))
    cli("run whole ring.csv -q hop.cypher --window 10 --output whole.jsonl")
    monkeypatch.setattr("mnemonic_store._write.writer.COMMIT_SECONDS", 0)
    return bag("whole.jsonl")


def after_snapshot(patch, number, action):
    deliver, delivered = Delivery.deliver, []

    def deliver_then_act(self, snapshot):
        deliver(self, snapshot)
        delivered.append(snapshot)
        if len(delivered) == number:
            action()

    patch.setattr(Delivery, "deliver", deliver_then_act)


def interrupt(cli, monkeypatch, output, cut_power=cut_power_before_commit, number=5):
    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        cut_power(patch, number)
        cli(f"{RUN} {output}")
    assert bag(output)


def remove(name):
    shutil.rmtree(name) if Path(name).is_dir() else Path(name).unlink()


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("is_live_store_killed", [False, True])
def test_a_backup_from_amid_a_run_is_refused(cli, monkeypatch, expected, output, is_live_store_killed):
    with monkeypatch.context() as patch:
        after_snapshot(patch, 2, lambda: shutil.copytree("s", "backup"))
        interrupt(cli, patch, output) if is_live_store_killed else cli(f"{RUN} {output}")
    before = files_of(output)
    assert "is a backup" in cli(f"run backup ring.csv --output {output}", status=2).err
    # Nor may it take the live store's place.
    Path("s").rename("live")
    Path("backup").rename("s")
    cli(f"{RUN} {output}", status=2)
    assert files_of(output) == before
    cli(f"run live ring.csv --output {output}")
    assert bag(output) == expected


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_backup_from_between_runs_is_refused_unless_its_output_is_restored_too(cli, expected, output):
    cli(f"run s {write('start.csv', ring(20))} -q hop.cypher --window 10 --output {output}")
    cli("backup s backup")
    (shutil.copytree if Path(output).is_dir() else shutil.copy)(output, "saved")
    cli(f"run s {write('rest.csv', ring(20, first=20))} --output {output}")
    assert "is a backup" in cli(f"run backup rest.csv --output {output}", status=2).err
    assert bag(output) == expected
    remove(output)
    Path("saved").rename(output)
    cli(f"run backup rest.csv --output {output}")
    assert bag(output) == expected


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_store_that_had_written_nothing_leaves_alone_the_one_that_came_next(cli, monkeypatch, expected, output):
    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        cut_power_before_commit(patch, 2)
        cli(f"{RUN} {output}")
    cli(f"run other ring.csv -q hop.cypher --window 10 --output {output} --overwrite")
    cli(f"{RUN} {output}", status=2)
    assert bag(output) == expected


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("number", [1, 4])
def test_a_kill_between_a_commit_and_the_journal_doubles_nothing(cli, monkeypatch, expected, output, number):
    write_journal, calls = Journal.write, []

    def fail_in_time(self, position):
        calls.append(position)
        if len(calls) == number:
            raise PowerCutError
        write_journal(self, position)

    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        patch.setattr(Journal, "write", fail_in_time)
        cli(f"{RUN} {output}")
    cli(f"{RUN} {output}")
    assert bag(output) == expected
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("has_committed", [False, True])
def test_a_backup_of_the_commit_before_such_a_kill_is_refused(cli, monkeypatch, expected, output, has_committed):
    intend, write_journal, positions = Journal.intend, Journal.write, set()

    def back_up(self, position):
        intend(self, position)
        positions.add(position)
        if len(positions) == 3:
            shutil.copytree("s", "backup")
            if not has_committed:
                raise PowerCutError

    def fail(self, position):
        if len(positions) == 3:
            raise PowerCutError
        write_journal(self, position)

    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        patch.setattr(Journal, "intend", back_up)
        patch.setattr(Journal, "write", fail)
        cli(f"{RUN} {output}")
    assert "backup" in cli(f"{RUN.replace(' s ', ' backup ')} {output}", status=2).err
    cli(f"{RUN} {output}")
    assert bag(output) == expected


@pytest.mark.parametrize("is_backup", [False, True])
def test_of_format_1_a_backup_refuses_the_output_s_tail_and_any_other_copy_keeps_it_beside(cli, monkeypatch, is_backup):
    shutil.copytree(Path(__file__).parents[1] / "storage" / "format_1", "killed")
    write("out.jsonl", tail := '{"query": "hop", "change": "added", "event": 0, "match": {}}\n')
    write("out.jsonl.unclaimed-1", "mine")
    empty = hashlib.blake2b(digest_size=16).hexdigest()
    offset = {"length": 0, "fingerprint": empty, "places": ["../out.jsonl"], "counts": {}, "unfinished": True}
    with closing(Blobs(Path("killed"), readonly=False, create=False)) as blobs:
        monkeypatch.setattr(kv_blobs, "FORMAT", 1)
        blobs.look()
        blobs.commit(blobs.load() | {"notes": {"outputs": [offset]}})
        blobs.back_up(Path("backup"))
        monkeypatch.setattr(kv_blobs, "FORMAT", 2)
    said = cli(f"run {'backup' if is_backup else 'killed'} --output out.jsonl", status=2 * is_backup).err
    files = [file.read_text() for file in sorted(Path().glob("out.jsonl*"))]
    assert files == ([tail, "mine"] if is_backup else ["", "mine", tail])
    assert ("did not commit" if is_backup else "now in out.jsonl.unclaimed-2") in said


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_run_that_release_0_1_left_unfinished_is_mended(cli, monkeypatch, expected, output):
    interrupt(cli, monkeypatch, output)
    Path(f".{output}.journal").unlink()
    with ms.open("s") as store:
        (offset,) = Control.of(store).sink_offsets()
        old = {
            key: value
            for key, value in offset.items()
            if key not in ("journal", "interrupted", "first", "rows", "long")
        }
        with Control.of(store).committing_with(lambda: [old], lambda: None):
            pass
    if parts := sorted(Path(output).glob("part-*")):  # as if another copy of the store had gone on
        shutil.copy(parts[-1], parts[-1].with_name(f"part-00000099{parts[-1].name[13:]}"))
    cli(f"{RUN} {output}")
    assert bag(output) == expected
    beside = Path(f"{output}.unclaimed-1")
    assert any(beside.glob("part-00000099-*")) if parts else beside.stat().st_size


@pytest.mark.parametrize("output", TEXTS)
def test_a_line_that_is_torn_anywhere_or_ends_in_zeros_is_mended(cli, monkeypatch, expected, output):
    interrupt(cli, monkeypatch, output)
    shutil.copytree("s", "killed")
    text, journal = Path(output).read_bytes(), Path(f".{output}.journal").read_bytes()
    last_line = text.rindex(b"\n", 0, -1) + 1
    for kept, zeros in [(1, 0), (5, 0), (9, 9), (10, 0), (14, 0), (0, 5000)]:
        shutil.copytree("killed", "s", dirs_exist_ok=True)
        Path(output).write_bytes(text[: last_line + kept] + bytes(zeros))
        Path(f".{output}.journal").write_bytes(journal)
        cli(f"{RUN} {output}")
        assert bag(output) == expected


@pytest.mark.parametrize("output", TEXTS)
def test_lines_added_after_a_kill_are_not_dropped(cli, monkeypatch, output):
    interrupt(cli, monkeypatch, output)
    write(output, text := Path(output).read_text() + "checked, by me\n")
    assert "has changed since" in cli(f"{RUN} {output}", status=2).err
    assert Path(output).read_text() == text


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_that_has_gone_since_an_interrupted_run_is_an_error(cli, monkeypatch, expected, output):
    interrupt(cli, monkeypatch, output, cut_power_after_snapshots, 4)
    Path(output).rename("away")
    for _ in range(2):
        assert "is gone since the interrupted run" in cli(f"{RUN} {output}", status=2).err
    Path(output).mkdir() if Path("away").is_dir() else Path(output).touch()
    assert "was emptied" in cli(f"{RUN} {output}", status=2).err
    Path("away").replace(output)
    cli(f"{RUN} {output}")
    assert bag(output) == expected


def test_a_signal_interrupts_too_and_overwrite_goes_on_without_the_results(cli, monkeypatch):
    with monkeypatch.context() as patch:
        after_snapshot(patch, 2, lambda: signal.raise_signal(signal.SIGINT))
        cli(f"{RUN} out.jsonl", status=130)
    listed = len(Path("out.jsonl").read_text().splitlines())
    Path("out.jsonl").unlink()
    assert "is gone" in cli(f"{RUN} out.jsonl", status=2).err
    cli(f"{RUN} out.jsonl --overwrite")
    assert listed + bag("out.jsonl").total() == bag("whole.jsonl").total()


def test_a_run_that_a_bad_row_stops_is_interrupted_once_it_has_results(cli):
    run, rows = "run s bad.csv -q hop.cypher -o out.jsonl", "src,dst,time\n{}a,b,never\nb,c,2\n"
    write("bad.csv", rows.format(""))
    cli(run, status=1)
    Path("out.jsonl").unlink()
    write("bad.csv", rows.format("a,b,1\n"))
    for _ in range(2):
        cli(run, status=1)
    Path("out.jsonl").rename("away")
    assert "is gone" in cli(f"{run} --on-error skip", status=2).err
    Path("away").rename("out.jsonl")
    cli(f"{run} --on-error skip")
    assert len(Path("out.jsonl").read_text().splitlines()) == 2
    Path("out.jsonl").unlink()
    cli(run)


def test_a_part_that_has_gone_since_an_interrupted_run_is_an_error(cli, monkeypatch):
    interrupt(cli, monkeypatch, "out.parquet")
    min(Path("out.parquet").glob("part-*")).unlink()
    assert "has changed since" in cli(f"{RUN} out.parquet", status=2).err


def replace_by_copy(name):
    """As `sed -i` does."""
    Path(name).rename("old")
    (shutil.copytree if Path("old").is_dir() else shutil.copy)("old", name)


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_that_is_replaced_during_a_run_stops_it_and_loses_nothing(cli, monkeypatch, expected, output):
    with monkeypatch.context() as patch:
        after_snapshot(patch, 3, lambda: replace_by_copy(output))
        assert "replaced by another program" in cli(f"{RUN} {output}", status=1).err
    cli(f"{RUN} {output}")
    assert bag(output) == expected


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_that_is_moved_during_a_run_keeps_just_what_is_committed(cli, monkeypatch, expected, output):
    with monkeypatch.context() as patch:
        after_snapshot(patch, 3, lambda: Path(output).rename(f"moved-{output}"))
        assert "was moved" in cli(f"{RUN} {output}", status=1).err
    cli(f"{RUN} {output}", status=2)
    cli(f"{RUN} new-{output}")
    assert bag(f"moved-{output}") and bag(f"moved-{output}") + bag(f"new-{output}") == expected


@pytest.mark.parametrize("output", TEXTS)
@pytest.mark.parametrize(
    ("edit", "word"),
    [
        (lambda text: b"", "cut short"),
        (lambda text: text + text.splitlines(keepends=True)[-1], "extended"),
        (lambda text: text.replace(b"v1", b"v9"), "edited"),
    ],
)
def test_an_output_that_is_changed_in_place_during_a_run_stops_it(cli, info, monkeypatch, output, edit, word):
    path, seen = Path(output), []

    def act():
        path.write_bytes(edit(path.read_bytes()))
        seen.extend([path.read_bytes(), info()["events"]])

    with monkeypatch.context() as patch:
        after_snapshot(patch, 3, act)
        assert f"was {word} by another program" in cli(f"{RUN} {output}", status=1).err
    cli(f"{RUN} {output}", status=2)
    assert [path.read_bytes(), info()["events"]] == seen


@pytest.mark.parametrize("harm", [Path.unlink, lambda part: part.write_bytes(b"")])
def test_a_part_that_is_removed_or_cut_during_a_run_stops_it(cli, info, monkeypatch, harm):
    def act():
        harm(min(Path("out.parquet").glob("part-*")))
        committed.append(info()["events"])

    committed = []
    after_snapshot(monkeypatch, 3, act)
    assert "was changed by another program" in cli(f"{RUN} out.parquet", status=1).err
    assert committed == [info()["events"]]


@pytest.mark.parametrize("output", OUTPUTS)
def test_two_stores_cannot_write_one_output_at_once(cli, monkeypatch, expected, output):
    second = f"run other ring.csv -q hop.cypher --output {output} --overwrite"
    after_snapshot(monkeypatch, 3, lambda: messages.append(cli(second, status=2).err))
    messages = []
    cli(f"{RUN} {output}")
    assert "another process is writing" in messages[0]
    assert bag(output) == expected


@pytest.mark.parametrize("output", OUTPUTS)
def test_overwrite_replaces_other_data_and_keeps_the_stores_own(cli, expected, output):
    cli(f"run other flows.csv -q relay.cypher --output {output}")
    assert "--overwrite" in cli(f"{RUN} {output}", status=2).err
    for _ in range(2):
        cli(f"{RUN} {output} --overwrite")
        assert bag(output) == expected
    cli(f"query other -q relay.cypher --output {output} --overwrite")
    assert bag(output).total() == 3


def test_not_even_overwrite_removes_other_files_from_a_directory(cli):
    Path("out.parquet").mkdir()
    write("out.parquet/mine.parquet", "mine")
    assert "such as mine.parquet" in cli(f"{RUN} out.parquet --overwrite", status=2).err
    assert files_of("out.parquet") == {"mine.parquet": b"mine"}


def test_a_file_in_the_place_of_the_journal_is_left_alone(cli):
    write(".out.jsonl.journal", json.dumps("mine"))
    assert "holds other data" in cli(f"{RUN} out.jsonl", status=2).err
    assert Path(".out.jsonl.journal").read_text() == '"mine"'
