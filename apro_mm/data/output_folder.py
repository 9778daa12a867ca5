"""The folder of a long command: one writer, progress for each image, and no file lost.

Files wait in a hidden folder until all are made. A ledger of checksums tells ours from the user's.
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apro_mm import __version__
from apro_mm.data.files import (
    clear_partials,
    digest_of,
    read_json,
    refuse_to_overwrite,
    replacing,
    sole_writer,
)
from apro_mm.data.seals import not_ours
from apro_mm.errors import InputError
from apro_mm.log import logger

FORMAT, LEDGER = 1, ".apro-mm-written.json"
LISTING = "classes.json"  # without which label maps mean nothing
MAP_FOLDERS = ("labels", "overlays")
WHOLE = "whole"  # the key of the files that are about all images


class OutputFolder:
    """`job` is all that decides the results, apart from each one's own files.

    A folder that `is_flat` holds results alone, so its ledger goes beside it where it can.
    """

    def __init__(self, path: Path, job: Any = None, is_flat: bool = False) -> None:
        self.path, self.progress, self.ledger = path, path / ".progress", path / LEDGER
        real = path.resolve()
        is_beside = real.name and (os.access(real.parent, os.W_OK) or not real.parent.exists())
        if is_flat and is_beside and not self.ledger.exists():
            self.ledger = real.with_name(f".{real.name[-100:]}{LEDGER}")
        self._job = hashlib.sha256(repr([FORMAT, __version__, job]).encode()).hexdigest()
        self._keys: dict[str, None] = {}

    def key(self, name: str, *sources: Path) -> str:
        """Of all that decides a result, so that no stale one is ever used."""
        facts = [self._job, name, *map(digest_of, sources)]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def check(self, targets: Sequence[Path], inputs: Iterable[Path] = ()) -> None:
        """Refuses now what `commit` would refuse, and a target that is an input."""
        refuse_to_overwrite(targets, inputs)
        ledger = self._ledger()
        for path in targets:
            if path.is_dir():
                raise InputError(f"{path} is a folder, where a file is to be written")
            known = ledger.get(path.relative_to(self.path).as_posix(), [])
            if path.exists() and digest_of(path) not in known:
                raise not_ours(path, was_written=bool(known))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The progress stays, unless the block ends well or made none."""
        with sole_writer(self.progress):
            if self._has_work():
                logger.info(f"Going on from {self.progress}.")
            shutil.rmtree(self.progress / WHOLE, ignore_errors=True)
            is_done = False
            try:
                yield
                is_done = True
            finally:
                if is_done or not self._has_work():
                    shutil.rmtree(self.progress, ignore_errors=True)  # a network disk keeps a lock

    def staged(self, key: str = WHOLE) -> Path:
        """Stands for `path`, for the files of one result."""
        self._keys[key] = None
        return self.progress / key

    def result(self, key: str, make: Callable[[Path], Any]) -> Any:
        """What an earlier run kept, or else what `make` returns, given the staged folder."""
        if (result := self.read(key)) is None:
            self.keep(key, result := make(self.staged(key)))
        return result

    def read(self, key: str) -> Any:
        """None unless it is whole, with all its files."""
        try:
            record = read_json(self.progress / f"{key}.json")
            return record["result"] if record["files"] == self._digests(key) else None
        except (InputError, KeyError, TypeError):
            return None

    def keep(self, key: str, result: Any) -> None:
        with replacing(self.progress / f"{key}.json", durable=False) as partial:
            partial.write_text(json.dumps(dict(result=result, files=self._digests(key))))

    def commit(self, is_all: bool = False) -> None:
        """Puts the staged files in their places.

        Label maps of an earlier run are removed if the classes have changed, or if this run
        `is_all` that the folder should hold.
        """
        new = {name: path for key in self._keys for name, path in self._files(key).items()}
        digests, ledger = {name: [digest_of(path)] for name, path in new.items()}, self._ledger()
        self.check([self.path / name for name in new])
        # A run that is killed now must know both the old files and the new as its own.
        self._write_ledger(ledger | {n: ledger.get(n, []) + own for n, own in digests.items()})
        if LISTING in new:
            (self.path / LISTING).unlink(missing_ok=True)
            if is_all or ledger.get(LISTING) != digests[LISTING]:
                for name in [n for n in ledger if n not in new and n.split("/")[0] in MAP_FOLDERS]:
                    self._remove(name, ledger.pop(name))
        for name in sorted(new, key=lambda name: name == LISTING):
            self._place(new[name], self.path / name)
        self._write_ledger(ledger | digests)

    def _has_work(self) -> bool:
        return any(self.progress.glob("*.json"))

    def _files(self, key: str) -> dict[str, Path]:
        root = self.staged(key)
        return {p.relative_to(root).as_posix(): p for p in root.rglob("*") if p.is_file()}

    def _digests(self, key: str) -> dict[str, str]:
        return {name: digest_of(path) for name, path in self._files(key).items()}

    def _place(self, staged: Path, target: Path) -> None:
        """The staged file stays, for a run that is killed later."""
        target.parent.mkdir(parents=True, exist_ok=True)
        (twin := self.progress / "twin").unlink(missing_ok=True)
        try:
            os.link(staged, twin)
        except OSError:
            shutil.copyfile(staged, twin)
        shutil.move(twin, target)

    def _remove(self, name: str, known: list[str]) -> None:
        if ".." in name.split("/") or not (path := self.path / name).is_file():
            return
        if digest_of(path) in known:
            path.unlink()
        else:
            logger.warning(f"{path} is from an earlier run. It was edited, so it stays.")

    def _ledger(self) -> dict[str, list[str]]:
        if not (path := self.ledger).exists():
            return {}
        record = read_json(path)
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise InputError(f"{path} is not of format {FORMAT}; upgrade apro-mm")
        return record.get("files", {})

    def _write_ledger(self, files: dict[str, list[str]]) -> None:
        clear_partials(self.ledger)
        with replacing(self.ledger) as partial:
            partial.write_text(json.dumps(dict(format=FORMAT, files=files), sort_keys=True))
