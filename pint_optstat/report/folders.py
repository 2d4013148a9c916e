"""An output folder. It holds one run of a kind, whole; only what we wrote is replaced, and no fit or chain is lost."""

from __future__ import annotations

import hashlib
import itertools
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..adapters.chains.files import is_our_chain
from ..adapters.noise_files.writing import is_our_noise_file
from ..adapters.text_files.lines import file_hash
from ..support.errors import InputError, require
from ..support.storage import json_text, locked, read_json, scratch_beside, stamp, write_text

LIST_NAME = ".pint_optstat.json"
_SCRATCH_NAME = "pint_optstat-output"
FIT_NAMES = ("noise.json", "chain.npz")
CORRELATED_NAME = "correlated_chain.npz"


@dataclass(frozen=True)
class OutputFolder:
    """`unlisted` gives the files of an earlier result there that wrote no list of them.

    `fit_names` are a noise file and its chain. A command that sets `owns_fit` treats ours as part of the earlier
    run; otherwise only those that are listed with it are. `inputs` are what this run reads.
    """

    path: Path
    kind: str
    unlisted: Callable[[Path], Iterable[str]]
    owns_fit: bool = False
    fit_names: tuple[str, str] = FIT_NAMES
    inputs: Collection[str] = ()

    def _lists(self, which: str = "files") -> dict[str, dict[str, Any]]:
        """By kind of result, each file's hash; or for "in_transit", the hashes that it may have after a kill."""
        with suppress(InputError, KeyError, TypeError, ValueError):
            return {kind: dict(files) for kind, files in read_json(self.path / LIST_NAME, "folder")[which].items()}
        return {}

    def _write_lists(self, files: Mapping[str, Any], in_transit: Mapping[str, list[str]]) -> None:
        unfinished = {kind: own for kind, own in (self._lists("in_transit") | {self.kind: in_transit}).items() if own}
        document = stamp("folder") | {"files": files} | ({"in_transit": unfinished} if unfinished else {})
        write_text(self.path / LIST_NAME, json_text(document))

    def _ours(self) -> set[str]:
        """The files of the earlier run, less any that have been changed since."""
        listed, names = self._lists().get(self.kind), set[str]()
        with suppress(InputError):
            read_json(self.path / f"{self.kind}.json", self.kind)
            names.add(f"{self.kind}.json")
            names.update(self.unlisted(self.path) if listed is None else ())
        hashes = {name: [digest] for name, digest in (listed or {}).items()} | self._lists("in_transit").get(
            self.kind, {}
        )
        for name, digests in hashes.items():
            if name == Path(name).name and (self.path / name).is_file() and file_hash(self.path / name) in digests:
                names.add(name)
        tests = zip(self.fit_names, (is_our_noise_file, is_our_chain), strict=True)
        return names | {name for name, test in tests if self.owns_fit and test(self.path / name)}

    def _is_input(self, name: str) -> bool:
        return bool(
            {os.path.realpath(self.path / name), os.path.realpath(self.path)} & set(map(os.path.realpath, self.inputs))
        )

    def check(self, names: Iterable[str]) -> set[str]:
        """Refuse if these files cannot be written. Returns those of the earlier run."""
        existing = next(each for each in (self.path.absolute(), *self.path.absolute().parents) if each.exists())
        require(
            existing.is_dir() and os.access(existing, os.W_OK),
            f"{self.path}: {existing} is not a folder that can be written to",
        )
        ours = self._ours()
        for name in names:
            path = self.path / name
            require(
                name in ours or not os.path.lexists(path),
                f"{path} exists and was not written by pint_optstat, or has been changed since; move it, or "
                "choose another `out`",
            )
            require(
                not (name in self.fit_names and path.exists() and self._is_input(name)),
                f"{path} is an input of this run, which would replace it; choose another `out`",
            )
        return ours

    def write(self, files: Mapping[str, bytes]) -> Path | None:
        """All of these or none. Returns the folder into which an earlier fit or chain was moved, if one was."""
        self.check(files)
        with locked(self.path / LIST_NAME, "another run", wait=60):
            ours, lists = self.check(files), self._lists()
            beside = [CORRELATED_NAME] * (self.fit_names == FIT_NAMES)
            fit = [name for name in (*self.fit_names, *beside) if name in ours]
            changed = any(name not in files or (self.path / name).read_bytes() != files[name] for name in fit)
            # A chain stays beside its noise file while that is in use, unless a new chain takes its place.
            in_use = {
                name
                for name in fit
                if self._is_input(name) or (self._is_input(self.fit_names[0]) and name not in files)
            }
            aside = set(fit) - in_use if changed else set()
            reports = f"{self.kind}.json" in files
            if (
                not reports and aside and self.fit_names == FIT_NAMES
            ):  # a new fit outdates the report that rested on the old
                aside |= ours - in_use
            gone = (ours - in_use if reports else ours & {*files}) - aside
            if not reports:
                return self._swap(files, gone, aside)
            # From here until the new list is written, a file may be the old one or the new. Both count as ours.
            new = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
            old = {name: file_hash(self.path / name) for name in ours}
            listing = self.path / LIST_NAME
            before = listing.read_text() if listing.exists() else None
            self._write_lists(lists, {name: [each[name] for each in (old, new) if name in each] for name in old | new})
            try:
                earlier = self._swap(files, gone, aside)
            except BaseException:
                if before is None:
                    listing.unlink()
                else:
                    write_text(listing, before)
                raise
            kept = {name: digest for name, digest in lists.get(self.kind, {}).items() if name not in gone | aside}
            self._write_lists(lists | {self.kind: kept | new}, {})
            return earlier

    def _swap(self, files: Mapping[str, bytes], gone: Collection[str], aside: Collection[str]) -> Path | None:
        earlier = next(
            path for count in itertools.count(1) if not os.path.lexists(path := self.path / f"earlier-{count}")
        )
        scratch, done = scratch_beside(self.path / _SCRATCH_NAME), []
        scratch.mkdir()
        moves = [(self.path / name, earlier / name) for name in aside]
        moves += [(self.path / name, scratch / f"old-{name}") for name in gone if (self.path / name).exists()]
        moves.sort(key=lambda move: move[0].name != f"{self.kind}.json")  # the document goes first, and comes last
        moves += [
            (scratch / name, self.path / name) for name in sorted(files, key=lambda name: name == f"{self.kind}.json")
        ]
        try:
            for name, content in files.items():
                (scratch / name).write_bytes(content)
            if aside:
                earlier.mkdir()
            for move in moves:
                os.replace(*move)
                done.append(move)
        except BaseException as error:
            for source, target in reversed(done):
                os.rename(target, source)
            with suppress(OSError):
                earlier.rmdir()
            if isinstance(error, OSError):
                raise OSError(error.errno, error.strerror, str(self.path)) from error
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return earlier if aside else None
