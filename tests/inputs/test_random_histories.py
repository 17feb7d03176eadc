"""Whatever is done to a log and to its reader, each row that was written is taken once.

The model is the list of the rows written. HISTORIES=100:2000 plays other seeds.
"""

import gzip
import os
import random
import re
import shutil
import zlib
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import pytest
from consumer import Consumer, impatient  # noqa: F401

import mnemonic_store as ms
from mnemonic_store._inputs.sources import logs, stamps, tracker
from mnemonic_store._inputs.sources.stamps import state_of

pytestmark = pytest.mark.usefixtures("small_blocks", "impatient")

STYLES = {
    "header": ("dst,src,time\n", "w,{src},{time}\n"),
    "bare": ("", "{src} w {time}\n"),
    "json": ("", '{{"src": "{src}", "dst": "w", "time": {time}}}\n'),
}


class Writer:
    """Has its log open, and may stop amid a line."""

    def __init__(self, path, header):
        self._file, self._rest = path.open("ab", buffering=0), ""
        self._file.write(header.encode())

    def write(self, lines, held_back=0):
        text = self._rest + lines
        self._file.write(text[: len(text) - held_back].encode())
        self._rest = text[len(text) - held_back :]

    def close(self):
        if not self._file.closed:
            self.write("")
            self._file.close()


class History:
    def __init__(self, directory, seed):
        self.random = choose = random.Random(seed)
        self.directory, self.log = directory, directory / "app.log"
        self.header, self.line = STYLES[choose.choice(list(STYLES))]
        self.is_followed, self.is_dated = choose.random() < 0.7, choose.random() < 0.3
        name = choose.choice([self.log, directory, directory / "app.log*"])
        self.reader = Consumer(name, follow=self.is_followed)
        self.written, self.rotations, self.was_ambiguous = [], 0, False
        self.writer, self.old_writer = Writer(self.log, self.header), None
        self.writer.write(self._lines(3))
        self.settle()

    def close(self):
        self.reader.kill()
        for writer in filter(None, (self.writer, self.old_writer)):
            writer.close()

    def _lines(self, count):
        numbers = range(len(self.written), len(self.written) + count)
        self.written += [(f"v{number}", "w", (1000 + number // 2) * 1_000_000) for number in numbers]
        return "".join(self.line.format(src=f"v{number}", time=1000 + number // 2) for number in numbers)

    def _next_rotation(self):
        """Its path, once the older ones have made room."""
        self.rotations += 1
        if self.old_writer:
            self.old_writer.close()
            self.old_writer = None
        if self.is_dated:
            return self.directory / f"app.log-{20240100 + self.rotations}"
        for number in range(self.rotations, 0, -1):
            for path in (self.directory / f"app.log.{number}{suffix}" for suffix in ("", ".gz")):
                if path.exists():
                    path.rename(self.directory / f"app.log.{number + 1}{'.gz' * (path.suffix == '.gz')}")
        return self.directory / "app.log.1"

    def append(self):
        self.writer.write(
            self._lines(self.random.choice([1, *range(1, 26, 3)])), self.random.choice([0, 0, *range(1, 10)])
        )

    def append_late(self):
        if self.old_writer:
            self.old_writer.write(self._lines(self.random.randint(1, 5)))

    def rename(self):
        self.log.rename(self._next_rotation())
        self.old_writer, self.writer = self.writer, Writer(self.log, self.header)
        self.old_writer.write("")

    def copy_and_empty(self):
        shutil.copy(self.log, self._next_rotation())
        self.read() if self.random.random() < 0.3 else None
        os.truncate(self.log, 0)

    def copy_grow_and_empty(self):
        if "\n" not in self.log.read_text().removeprefix(self.header):
            self.writer.write("")  # nothing tells a copy of half a row from a log that was emptied then
        shutil.copy(self.log, self._next_rotation())
        self.writer.write(self._lines(self.random.randint(1, 25)))
        self.settle()  # what is in no copy must be taken before it goes
        os.truncate(self.log, 0)

    def compress(self):
        plain = [path for path in self.directory.iterdir() if path != self.log and path.suffix != ".gz"]
        if plain and not self.old_writer:
            path = self.random.choice(sorted(plain))
            data, packed = gzip.compress(path.read_bytes()), path.with_name(path.name + ".gz")
            if self.is_followed:
                packed.write_bytes(data[: len(data) // 2])
                self.read()
            packed.write_bytes(data)
            path.unlink()

    def read(self, chunks=None):
        try:
            if not self.reader.step(chunks or self.random.randint(1, 12)):
                self.reader.restart()
        except ms.InputError as error:
            if self._follow_advice(error):
                return
            # A run that does not follow may meet half a line, or a file that has been renamed since it was listed.
            assert not self.is_followed and re.search(
                "--on-error|third column|known format|cannot be opened", str(error)
            )
            self.reader.restart()

    def _follow_advice(self, error):
        """Nothing tells whether the line after a copy of half a row is its rest, if it could be a row by itself."""
        if not (found := re.match(r"(.*): its first line may be a row, or the rest of b'(.*?)'", str(error))):
            return False
        path, half = Path(found[1]), found[2].encode()
        # The refusal is right only if both readings are rows, such as those of a vertex `0` and of a vertex `v80`.
        rest, row = path.read_text().partition("\n")[0] + "\n", re.escape(self.line.format(src="@", time="@"))
        assert all(re.fullmatch(row.replace("@", r"\w+"), line) for line in (rest, found[2] + rest))
        self.was_ambiguous = True
        [copy] = (other for other in self.directory.iterdir() if other.read_bytes() == half)
        copy.write_bytes(b"")
        path.write_bytes(half + path.read_bytes())
        self.reader.restart()
        return True

    def commit(self):
        self.reader.commit()

    def kill(self):
        self.reader.kill()

    def kill_amid_a_chunk(self):
        with suppress(*[ms.InputError] * (not self.is_followed)):
            self.reader.step(most_rows=self.random.randint(0, 4))
        self.reader.restart()

    def settle(self):
        if not self.is_followed:
            self.reader.restart()
        try:
            self.reader.catch_up()
        except ms.InputError as error:
            assert self._follow_advice(error)
            self.reader.catch_up()
        self.reader.commit() if self.is_followed else self.reader.restart()


def _content_of(directory, status):
    """Stands in for a clock that is fine enough to tell all changes apart."""
    return [zlib.crc32(path.read_bytes()) for path in directory.iterdir() if path.stat().st_ino == status.st_ino]


STEPS = {
    **{History.append: 8, History.append_late: 3, History.read: 8, History.commit: 3},
    **{History.rename: 2, History.copy_and_empty: 2, History.copy_grow_and_empty: 1, History.compress: 2},
    **{History.kill: 1, History.kill_amid_a_chunk: 1},
}


@pytest.mark.parametrize("seed", [*range(*map(int, os.environ.get("HISTORIES", "25").split(":"))), 466, 733, 1315])
def test_each_row_is_taken_once(tmp_path, monkeypatch, seed):
    if seed % 2:  # as if the history took long enough for stamps, and for logs to leave memory
        monkeypatch.setattr(tracker, "is_settled", lambda _: True)
        monkeypatch.setattr(stamps, "state_of", lambda status: [*state_of(status), _content_of(tmp_path, status)])
        monkeypatch.setattr(logs, "CACHED_TERMS", 12)
    with closing(History(tmp_path, seed)) as history:
        for step in history.random.choices(list(STEPS), list(STEPS.values()), k=30):
            print(step.__name__)
            step(history)
        history.writer.write("")
        for _ in range(2):
            history.settle()
            taken = [(row["src"], row["dst"], row["time"]) for row in history.reader.rows]
            written = Counter(history.written)
            assert (Counter(taken) - written, written - Counter(taken)) == ({}, {})
            history.reader.restart()
        assert history.was_ambiguous or seed != 733
