"""A disk that loses power: replays a process's system calls, and keeps apart what is synced and what is not.

A file's writes are safe once the file is synced, and a change of names once their directory is. Of the others, any
may have reached the disk: each page of a write by itself, and a file's new size without its bytes.
"""

import ast
import random
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

PAGE = 4096
_CALLS = "openat,lseek,write,writev,pwrite64,pwritev,ftruncate,truncate,fallocate,fsync,fdatasync"
_NAMING = "?mkdir,mkdirat,?rmdir,?unlink,unlinkat,?rename,renameat,renameat2"
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-z", "-y", "-x", "-s", "100000000", f"--trace={_CALLS},{_NAMING}"]
_LINE = re.compile(r"\d+ +(\w+)\((.*)\) += (\d+)(?:<(.*)>)?")
_TEXT = r'"(?:[^"\\]|\\.)*"'

Nodes = dict[int, "bytearray | dict[str, int]"]  # files and directories, by number; 0 is the root
Image = dict[str, bytes | None]  # by path; None for a directory
Change = Callable[[Nodes], object]


@dataclass
class _Open:
    node: int
    flags: str
    position: int = 0


@dataclass
class Disk:
    root: Path
    seen: Nodes = field(default_factory=lambda: {0: {}})  # by the process
    safe: Nodes = field(default_factory=lambda: {0: {}})
    unsafe: list[tuple[int, Change]] = field(default_factory=list)  # each with the node whose sync makes it safe
    files: dict[int, _Open] = field(default_factory=dict)  # by descriptor

    def load(self) -> None:
        """What is under the root at the start is safe."""
        for path in sorted(self.root.rglob("*")):
            self._create(path, {} if path.is_dir() else bytearray(path.read_bytes()))
        self.safe, self.unsafe = deepcopy(self.seen), []

    def image(self, rng: random.Random, share: float) -> Image:
        """After a power cut at this moment, if so much of what is not safe has reached the disk."""
        nodes = deepcopy(self.safe)
        for _, change in self.unsafe:
            if rng.random() < share:
                change(nodes)
        return dict(_walk(nodes, 0, ""))

    def play(self, line: str) -> Iterator[None]:
        """A line of strace's. Pauses just before something becomes safe."""
        if str(self.root) not in line or not (found := _LINE.fullmatch(line.rstrip())):
            return
        call, arguments, result, opened = found.groups()
        if call == "openat":
            self._open(Path(opened), arguments.rpartition('", ')[2], int(result))
        elif call == "truncate":
            self._change_file(self._find(Path(_texts(arguments)[0].decode())), _resize, int(arguments.split()[-1]))
        elif call in _NAMING.replace("?", "").split(","):
            self._rename(call, [Path(at, _texts(name)[0].decode()) for at, name in _names(arguments)])
        elif (target := re.match(r"(\d+)<(.*?)>", arguments)) and Path(target[2]).is_relative_to(self.root):
            yield from self._use(self.files[int(target[1])], call, arguments, int(result))

    def _use(self, file: _Open, call: str, arguments: str, result: int) -> Iterator[None]:
        numbers = [int(number) for number in re.findall(r", (\d+)", arguments[-60:])]
        if call == "lseek":
            file.position = result
        elif call in ("ftruncate", "fallocate"):
            self._change_file(file.node, _resize if call == "ftruncate" else _extend, numbers[-1])
        elif call in ("fsync", "fdatasync"):
            yield from self._sync([change for node, change in self.unsafe if node == file.node])
        else:
            data, before = b"".join(_texts(arguments))[:result], len(self.unsafe)
            if not call.startswith("p"):
                file.position = (len(self.seen[file.node]) if "O_APPEND" in file.flags else file.position) + result
            start = numbers[-1] if call.startswith("p") else file.position - result
            self._change_file(file.node, _extend, start + result)
            for page in range(start - start % PAGE, start + result, PAGE):
                at = max(page, start)
                self._change_file(file.node, _put, at, data[at - start : page + PAGE - start])
            if "SYNC" in file.flags:
                yield from self._sync([change for _, change in self.unsafe[before:]])

    def _sync(self, changes: list[Change]) -> Iterator[None]:
        if changes:
            yield
        for change in changes:
            change(self.safe)
        self.unsafe = [(node, change) for node, change in self.unsafe if change not in changes]

    def _open(self, path: Path, flags: str, descriptor: int) -> None:
        if path.is_relative_to(self.root):
            if "O_TMPFILE" in flags:
                node = self._add(bytearray())
            elif path != self.root and path.name not in self.seen[self._find(path.parent)]:
                node = self._create(path, bytearray())
            else:
                node = self._find(path)
            if "O_TRUNC" in flags:
                self._change_file(node, _resize, 0)
            self.files[descriptor] = _Open(node, flags)

    def _rename(self, call: str, paths: list[Path]) -> None:
        if call.startswith("mkdir"):
            self._create(paths[0], {})
            return
        node, names = self._find(paths[0]), [(self._find(path.parent), path.name) for path in paths]
        self._change(names[-1][0], partial(_move, node, names[0], names[1] if len(names) > 1 else None))

    def _create(self, path: Path, content: "bytearray | dict[str, int]") -> int:
        node, parent = self._add(content), self._find(path.parent)
        self._change(parent, partial(_move, node, None, (parent, path.name)))
        return node

    def _add(self, content: "bytearray | dict[str, int]") -> int:
        node = len(self.seen)
        self.seen[node], self.safe[node] = content, content.copy()
        return node

    def _find(self, path: Path) -> int:
        node = 0
        for name in path.relative_to(self.root).parts:
            node = self.seen[node][name]
        return node

    def _change_file(self, node: int, edit: Callable[..., None], *arguments: object) -> None:
        self._change(node, lambda nodes: edit(nodes[node], *arguments))

    def _change(self, node: int, change: Change) -> None:
        change(self.seen)
        self.unsafe.append((node, change))


def _texts(arguments: str) -> list[bytes]:
    return [ast.literal_eval("b" + text) for text in re.findall(_TEXT, arguments)]


def _names(arguments: str) -> list[tuple[str, str]]:
    """Each with the directory that it is relative to."""
    return re.findall(rf"(?:\w+<(.*?)>, )?({_TEXT})", arguments)


def _extend(file: bytearray, size: int) -> None:
    file += bytes(max(0, size - len(file)))


def _resize(file: bytearray, size: int) -> None:
    _extend(file, size)
    del file[size:]


def _put(file: bytearray, start: int, data: bytes) -> None:
    _extend(file, start)
    file[start : start + len(data)] = data


def _move(node: int, old: tuple[int, str] | None, new: tuple[int, str] | None, nodes: Nodes) -> None:
    if old and nodes[old[0]].get(old[1]) == node:
        del nodes[old[0]][old[1]]
    if new:
        nodes[new[0]][new[1]] = node


def _walk(nodes: Nodes, directory: int, path: str) -> Iterator[tuple[str, bytes | None]]:
    for name, node in sorted(nodes[directory].items()):
        if isinstance(content := nodes[node], bytearray):
            yield path + name, bytes(content)
        else:
            yield path + name, None
            yield from _walk(nodes, node, f"{path}{name}/")
