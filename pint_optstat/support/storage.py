"""Atomic writes and format versions, for everything that the package stores."""

from __future__ import annotations

import glob
import json
import math
import os
import platform
import re
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO

from .. import __version__
from .errors import InputError, one_line, require
from .lazy import np
from .types import Array

# A format gets a new version when an earlier release would misread it. One that is not listed is at version 1.
FORMAT_VERSIONS = {"noise": 5, "chain": 4, "feather": 2, "injection": 4, "checkpoint": 2}
INJECTION_RECORD = "injection.json"


def stamp(kind: str, version: int | None = None) -> dict[str, Any]:
    """A file that needs nothing new takes an earlier `version`, so that earlier releases still read it."""
    return {
        "format": f"pint_optstat.{kind}",
        "format_version": version or FORMAT_VERSIONS.get(kind, 1),
        "version": __version__,
    }


def check_stamp(document: Any, kind: str, path: object) -> None:
    require(
        isinstance(document, dict) and document.get("format") == f"pint_optstat.{kind}",
        f"{path} is not a pint_optstat {kind} file",
    )
    check_version(document.get("format_version"), kind, path)


def check_version(version: Any, kind: str, path: object) -> None:
    require(
        version in range(1, FORMAT_VERSIONS.get(kind, 1) + 1),
        f"{path} has format version {version}, which this release does not know; upgrade pint_optstat",
    )


def plain(value: Any) -> Any:
    """The value in JSON's own types. What is not finite becomes None, since JSON has no word for it."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "is_plain"):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        ready = value.dtype.kind in "biu" or (value.dtype == float and np.isfinite(value).all())
        return value.tolist() if ready else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return str(value) if isinstance(value, Path) else value


def json_text(document: Any) -> str:
    return json.dumps(plain(document), indent=1, allow_nan=False) + "\n"


def read_json(path: Path, kind: str) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not JSON ({one_line(error)}); restore it") from None
    check_stamp(document, kind, path)
    return document


def safe_file_name(name: str) -> str:
    """A pulsar's name as a file name that cannot lead out of its folder."""
    return re.sub(r"[^\w+.-]|^\.", "_", name)


def scratch_beside(path: Path) -> Path:
    """A hidden name beside `path` to write to first. What a killed run left there under such a name is removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    host = f"{zlib.crc32(platform.node().encode()):08x}"
    for earlier in path.parent.glob(f".{glob.escape(path.name)}.{host}-*-*.partial"):
        process = earlier.name.split("-")[-2]
        if process.isdigit() and not _is_running(int(process)):
            shutil.rmtree(earlier, ignore_errors=True)
            with suppress(OSError):
                earlier.unlink()
    return path.with_name(f".{path.name}.{host}-{os.getpid()}-{uuid.uuid4().hex[:8]}.partial")


def _is_running(process: int) -> bool:
    if os.name != "posix":  # elsewhere a signal of 0 is no harmless question
        return True
    try:
        os.kill(process, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` when the block ends well."""
    scratch = scratch_beside(Path(path))
    try:
        yield scratch
        os.replace(scratch, path)
    except OSError as error:  # name the file that was asked for, not the scratch one
        raise OSError(error.errno, error.strerror or one_line(error), os.fspath(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))


@contextmanager
def locked(path: Path, rival: str, wait: float) -> Iterator[None]:
    """Keep other runs from `path`, for as long as the block lasts or this process lives."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path.with_name(f".{path.name.lstrip('.')}.lock"))
    try:
        with suppress(NotImplementedError):  # some network file systems have no locks
            lock.acquire(timeout=wait)
    except Timeout:
        raise InputError(f"{path} is in use by {rival}; wait for it, or choose another folder") from None
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def check_new_folder(path: str | os.PathLike[str]) -> None:
    folder = Path(path)
    require(
        not folder.exists() or (folder.is_dir() and not any(folder.iterdir())),
        f"{folder} exists and is not an empty folder; choose a new one, since nothing is overwritten",
    )


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden folder that becomes `path`, which must be new or empty, when the block ends well."""
    check_new_folder(path)
    folder = Path(path).resolve()
    scratch = scratch_beside(folder)
    scratch.mkdir()
    try:
        yield scratch
        os.replace(scratch, folder)
    except OSError as error:
        raise OSError(error.errno, error.strerror or one_line(error), os.fspath(path)) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def resumable_folder(path: str | os.PathLike[str], work: str) -> Iterator[Path]:
    """Like `atomic_folder`, but what an interrupted block leaves is there for the next one of the same `work`."""
    check_new_folder(path)
    folder = Path(path).resolve()
    unfinished = folder.with_name(f".{folder.name}.{work}.unfinished")
    with locked(unfinished, "another run", wait=0):
        unfinished.mkdir(exist_ok=True)
        try:
            yield unfinished
            os.replace(unfinished, folder)
        except InputError:
            shutil.rmtree(unfinished, ignore_errors=True)
            raise


def pack_arrays(stream: BinaryIO, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """An npz file with a JSON header, which reads back without pickle."""
    np.savez(stream, header=np.frombuffer(json.dumps(plain(header)).encode(), dtype=np.uint8), **arrays)


def write_arrays(path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as scratch, scratch.open("wb") as stream:
        pack_arrays(stream, header, arrays)


def read_arrays(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Array]]:
    """The header, or None if the file is not one of ours, and the arrays."""
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        return (json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None), arrays
    except (OSError, ValueError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a readable npz file of plain arrays ({one_line(error)}); restore it") from None
