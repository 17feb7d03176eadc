"""How rows get from the workers into one output exactly once, whichever of them is killed.

Each attempt at a slice writes parts under names of its own, in a hidden directory beside the output. Only the parts
that a finished attempt reported are published, by a step that may itself be repeated.
"""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mnemonic_store._base.errors import StoreError, UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._outputs.parquet import PART

from .locations import Location, explained

_COPY_BYTES = 1 << 22


@dataclass(frozen=True)
class Staging:
    target: Location
    overwrite: bool = False
    mark: str = field(default_factory=lambda: secrets.token_hex(4))

    def prepare(self, is_directory: bool = False) -> None:
        system, path, directory = self._paths()
        with self._explained():
            if system.exists(path) and system.info(path)["type"] != ("directory" if is_directory else "file"):
                wanted = "directory of Parquet parts" if is_directory else "file"
                raise UsageError(
                    f"{self.target.name} is not a {wanted}, which the workers would write there: give another name"
                )
            if is_directory:
                self._parts_to_replace()
            elif system.exists(path) and system.size(path):
                self._require_consent()
            if self.target.is_local:
                Path(directory).mkdir(mode=0o700)
            else:
                system.mkdir(directory, create_parents=False)

    @contextmanager
    def new_part(self, number: int, parts: list[str]) -> Iterator[IO[bytes]]:
        """Adds its name to `parts`."""
        system, _, directory = self._paths()
        parts.append(f"{number:08}-{secrets.token_hex(8)}")
        with self._explained(), system.open(f"{directory}/{parts[-1]}", "wb") as file:
            yield file
            if self.target.is_local:
                file.flush()
                os.fsync(file.fileno())

    def take(self, number: int, local: Path) -> str:
        return self._joined(number, [local.open("rb")])

    def publish_joined(self, parts: Sequence[str], header: bytes) -> None:
        system, path, directory = self._paths()
        whole = f"{directory}/" + self._joined(0, (system.open(f"{directory}/{part}", "rb") for part in parts), header)
        with self._explained():
            if system.exists(path):
                # It may have been written since `prepare`, by an earlier attempt at this step or by somebody else.
                if system.size(path) not in (0, system.size(whole)):
                    self._require_consent()
                if self.target.is_local:
                    shutil.copymode(path, whole)
            system.mv(whole, path)
        if self.target.is_local:
            sync_path(Path(path).parent)

    def publish_each(self, parts: Sequence[str], suffix: str) -> None:
        system, path, directory = self._paths()
        with self._explained():
            system.makedirs(path, exist_ok=True)
            for old in self._parts_to_replace():
                system.rm_file(old)
            for number, part in enumerate(parts):
                if not system.exists(published := f"{path}/part-{number:08}-{self.mark}{suffix}"):
                    system.mv(f"{directory}/{part}", published)
            if self.target.is_local:
                sync_path(Path(path))

    def copy_of_target(self) -> list[str]:
        """As a part, if there is a target, for publishing more after it."""
        system, path, _ = self._paths()
        return [self._joined(0, [system.open(path, "rb")])] if system.exists(path) else []

    def clear(self) -> None:
        system, _, directory = self._paths()
        if system.exists(directory):
            system.rm(directory, recursive=True)

    def _parts_to_replace(self) -> list[str]:
        system, path, _ = self._paths()
        listed = system.ls(path, detail=False) if system.exists(path) else []
        others = [file for file in listed if self.mark not in PurePosixPath(file).name]
        if not all(PART.fullmatch(PurePosixPath(file).name) for file in others):
            raise UsageError(f"{self.target.name} already holds other data: give another name")
        if others:
            self._require_consent()
        return others

    def _require_consent(self) -> None:
        if not self.overwrite:
            raise UsageError(
                f"{self.target.name} already holds other data: remove it, give another name, or replace it with "
                "--overwrite (overwrite=True)"
            )

    def _joined(self, number: int, sources: Iterable[IO[bytes]], header: bytes = b"") -> str:
        """The name of a new part that holds these files end to end. They are closed."""
        parts: list[str] = []
        with self.new_part(number, parts) as part:
            part.write(header)
            for source in sources:
                with source:
                    shutil.copyfileobj(source, part, _COPY_BYTES)
        return parts[0]

    def _paths(self) -> tuple[Any, str, str]:
        system, path = self.target.resolve()
        system.invalidate_cache()  # other workers write here too
        path = os.path.realpath(path) if self.target.is_local else path.rstrip("/")
        return system, path, f"{path.rpartition('/')[0]}/.replay-{self.mark}"

    def _explained(self) -> AbstractContextManager[None]:
        return explained(self.target.name, "cannot be written", StoreError)
