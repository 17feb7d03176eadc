"""Damages copies of a store at random. Every answer must then be right or refused, and `check` must know which."""

import json
import os
import random
import shutil
import signal
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mnemonic_store as ms

from .soak_job import HEADER, QUERIES, command, flows, in_fork, report_fault

PAGE = os.sysconf("SC_PAGE_SIZE")
HEADERS = 160  # the bytes at a page's start that hold its header, and all of a meta page
ROWS, LATER_ROWS = 6000, 100  # enough for blobs of several segments
COPIES_OF_A_STORE = 100
PATIENCE = 30  # seconds of processor time, after which a reader counts as hanging
HARMLESS, REFUSED, MENDED, NOTICED, WRONG = range(5)
NAMES = {HARMLESS: "harmless", REFUSED: "refused", MENDED: "mended by reset", NOTICED: "found by check alone"}


def damage_at_random(count: int, rng: random.Random) -> Counter[str]:
    warnings.simplefilter("ignore", ms.StoreWarning)
    tally = Counter[str](faults=0)
    for number in range(count):
        if number % COPIES_OF_A_STORE == 0:
            _build(rng, is_compact=number % (2 * COPIES_OF_A_STORE) == 0)
            expected = list(_answers(_copy("sound", "store")))
        harm = rng.choice(HARMS)
        what = f"corruption {number}, {harm.__name__} at {harm(_copy('sound', 'damaged'), rng)}"
        status = in_fork(partial(_judge, expected))
        if status in NAMES:
            tally[NAMES[status]] += 1
        elif status < 0 and status != -signal.SIGPROF and _is_blamed_on_pages():
            tally["killed the reader, and found by check"] += 1
        else:
            report_fault(tally, f"{what}: status {status}")
        tally["corruptions"] += 1
    return tally


def _build(rng: random.Random, *, is_compact: bool) -> None:
    shutil.rmtree("sound", ignore_errors=True)
    Path("first.csv").write_text(HEADER + flows(rng, 0, ROWS))
    Path("later.csv").write_text(HEADER + flows(rng, ROWS, LATER_ROWS))
    with ms.open("sound", window=1200, memory_window=20, batch_size=1000, threads=2) as store:
        for name, (pattern, semantics) in QUERIES.items():
            store.watch(name, pattern, semantics)
        store.ingest(ms.read("first.csv"))
        if is_compact:
            store.compact()
        store.delete(ids=[ROWS * 3 // 4])  # so that there is an older commit to fall back to


def _copy(source: str, target: str) -> Path:
    shutil.rmtree(target, ignore_errors=True)
    return Path(shutil.copytree(source, target))


def _answers(path: Path) -> Iterator[Any]:
    """Between them, they need all that a store holds."""
    with ms.open(path) as store:
        yield {key: value for key, value in store.info().items() if key in ("clock", "events", "vertices")}
        yield store.edges().to_pydict()
        yield store.count("MATCH (a)-->(b)-->(a)")
        for name, changes in store.ingest(ms.read("later.csv")).items():
            yield name, [sorted(map(json.dumps, rows.to_pylist())) for rows in (changes.added, changes.removed)]
        yield store.edges().to_pydict()


def _judge(expected: list[Any]) -> int:
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    is_refused = False
    try:
        if any(found != right for found, right in zip(_answers(_copy("damaged", "store")), expected, strict=True)):
            return WRONG
    except ms.DamageError:
        is_refused = True
    problems = _problems(Path("damaged"))
    if not problems:
        return WRONG if is_refused else HARMLESS
    if all("`reset` can mend" in problem for problem in problems):
        with ms.open(path := _copy("damaged", "store")) as store:
            store.reset()
        return MENDED if not _problems(path) and list(_answers(path)) == expected else WRONG
    return REFUSED if is_refused else NOTICED


def _problems(path: Path) -> list[str]:
    try:
        with ms.open(path, readonly=True) as store:
            return store.check()
    except ms.DamageError as error:
        return [str(error)]


def _is_blamed_on_pages() -> bool:
    return in_fork(partial(command, "check damaged")) == 1 and "LMDB's pages" in Path("said").read_text()


# Each harm says where it struck.


def _change(file: Path, start: int, size: int, change: Callable[[bytes], bytes]) -> int:
    with file.open("r+b", buffering=0) as opened:
        os.pwrite(opened.fileno(), change(os.pread(opened.fileno(), size, start)), start)
    return start


def _flip(file: Path, place: int, rng: random.Random) -> int:
    return _change(file, place, 1, lambda old: bytes([old[0] ^ rng.choice([0xFF, 1 << rng.randrange(8)])]))


def _some_page(store: Path, rng: random.Random) -> int:
    return rng.randrange(0, (store / "data.mdb").stat().st_size, PAGE)


def flip_a_written_byte(store: Path, rng: random.Random) -> int:
    data = (store / "data.mdb").read_bytes()
    while not data[place := rng.randrange(len(data))]:
        pass
    return _flip(store / "data.mdb", place, rng)


def flip_in_a_header(store: Path, rng: random.Random) -> int:
    return _flip(store / "data.mdb", _some_page(store, rng) + rng.randrange(rng.choice([16, HEADERS])), rng)


def flip_in_a_meta_page(store: Path, rng: random.Random) -> int:
    return _flip(store / "data.mdb", rng.choice([0, PAGE]) + rng.randrange(HEADERS), rng)


def overwrite_a_sector(store: Path, rng: random.Random) -> int:
    start = _some_page(store, rng) + rng.randrange(0, PAGE, 512)
    return _change(store / "data.mdb", start, 512, lambda _: rng.choice([bytes(512), rng.randbytes(512)]))


def misplace_a_page(store: Path, rng: random.Random) -> int:
    other = (store / "data.mdb").read_bytes()[_some_page(store, rng) :][:PAGE]
    return _change(store / "data.mdb", _some_page(store, rng), PAGE, lambda _: other)


def cut_or_lose_a_file(store: Path, rng: random.Random) -> str:
    file = rng.choice([store / "data.mdb", rng.choice(sorted(store.iterdir()))])
    size = rng.choice([None, 0, rng.randrange(file.stat().st_size), rng.randrange(0, file.stat().st_size, PAGE)])
    file.unlink() if size is None else os.truncate(file, size)
    return f"{file.name}, {size}"


def flip_in_another_file(store: Path, rng: random.Random) -> str:
    file = rng.choice([file for file in sorted(store.iterdir()) if file.name != "data.mdb"])
    return f"{file.name}, {_flip(file, rng.randrange(min(file.stat().st_size, HEADERS)), rng)}"


HARMS = [
    *[flip_a_written_byte] * 5,
    *[flip_in_a_header, flip_in_a_meta_page] * 2,
    overwrite_a_sector,
    misplace_a_page,
    cut_or_lose_a_file,
    flip_in_another_file,
]
