"""Find the user's tempo2, and compile our plugin against it."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError, require
from ...support.storage import atomic_file
from ...support.types import PathLike
from ..resources import cache_folder, file_status, tempo2_runtime
from ..text_files.lines import file_hash

SOURCE = Path(__file__).with_name("optstat_plug.C")
_MARK = b"PINT_OPTSTAT_PLUGIN_SOURCE"  # which only a plugin of ours holds
_INSTALL = "install it, for example with micromamba install -c conda-forge tempo2"


class Tempo2(NamedTuple):
    """An installation: the program, and the runtime folder that holds its clocks and ephemerides."""

    program: Path
    runtime: Path


def find_tempo2() -> Tempo2:
    """The program on the PATH, or the one that belongs to $TEMPO2; and $TEMPO2, or the folder that belongs to it."""
    runtime = tempo2_runtime()
    beside_runtime = [str(folder / "bin") for folder in (runtime, runtime.parent.parent)] if runtime else []
    found = shutil.which(os.environ.get("PINT_OPTSTAT_TEMPO2") or "tempo2") or shutil.which(
        "tempo2", path=os.pathsep.join(beside_runtime)
    )
    if not found:
        raise InputError(f"tempo2 is not on the PATH; {_INSTALL}, and activate that environment")
    program = Path(found).resolve()
    runtime = runtime or program.parent.parent / "share/tempo2"
    require(
        (runtime / "ephemeris").is_dir(),
        f"{runtime} is not tempo2's runtime folder; set the variable TEMPO2 to the one that holds clock and ephemeris",
    )
    return Tempo2(program, runtime)


def tempo2_plugin(out: PathLike) -> Path:
    """Compile the plugin that `tempo2 -gr optstat` loads, against the tempo2 on the PATH.

    Args:
        out: the folder to put it in, which TEMPO2_PLUG_PATH must then name. Only an earlier build is replaced.

    Returns:
        The plugin's file.
    """
    tempo2 = find_tempo2()
    target = Path(out).expanduser().absolute() / _plugin_name(tempo2)
    require(
        not os.path.lexists(target) or (target.is_file() and _MARK in target.read_bytes()),
        f"{target} exists and is not a plugin of ours; move it, or choose another folder",
    )
    _compile(tempo2, target)
    return target


def plugin_for(tempo2: Tempo2, scratch: Path) -> Path:
    """The plugin that started this run, else one from the cache, else a new one."""
    source = file_hash(SOURCE)
    if os.environ.get("PINT_OPTSTAT_PLUGIN_SOURCE") == source and (running := os.environ.get("PINT_OPTSTAT_PLUGIN")):
        return Path(running).absolute()
    identity = repr([source, sys.executable, str(tempo2.program), file_status(tempo2.program)])
    target = cache_folder().absolute() / f"plugin-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
    target /= _plugin_name(tempo2)
    if not (target.is_file() and _is_whole(target)):
        try:
            _compile(tempo2, target)
            target.with_suffix(".sha256").write_text(file_hash(target))
        except OSError:  # a full or read-only cache costs time, not the run
            _compile(tempo2, target := scratch / target.name)
    return target


def _is_whole(plugin: Path) -> bool:
    digest = plugin.with_suffix(".sha256")
    return digest.is_file() and digest.read_bytes() == file_hash(plugin).encode()


def _plugin_name(tempo2: Tempo2) -> str:
    """tempo2 asks for a name with its own word for the machine in it, which its own plugins show."""
    own = (re.fullmatch(r"general2_(.+)_plug\.t2", each.name) for each in tempo2.runtime.glob("plugins/general2_*"))
    return f"optstat_{next((found[1] for found in own if found), 'linux-gnu')}_plug.t2"


def _headers(tempo2: Tempo2) -> Path:
    places = [tempo2.program.parent.parent / "include", tempo2.runtime / "include", tempo2.program.parent]
    found = next((each for each in places if (each / "tempo2.h").is_file() and (each / "t2fit.h").is_file()), None)
    if found is None:
        raise InputError(
            f"tempo2.h and t2fit.h are not in {places[0]}, and the plugin needs tempo2's headers; {_INSTALL}"
        )
    return found


def _compiler() -> list[str]:
    for command in filter(None, (os.environ.get("CXX"), "g++", "c++", "clang++")):
        words = shlex.split(command)
        if words and shutil.which(words[0]):
            return words
    raise InputError(
        "tempo2's plugin needs a C++ compiler, and none is on the PATH; install g++, for example with apt install g++ "
        "or micromamba install -c conda-forge cxx-compiler"
    )


def _compile(tempo2: Tempo2, target: Path) -> None:
    headers, compiler = _headers(tempo2), _compiler()
    strings = {"OPTSTAT_PYTHON": sys.executable, "OPTSTAT_SOURCE": file_hash(SOURCE)}
    flags = [f"-D{name}={json.dumps(text, ensure_ascii=False)}" for name, text in strings.items()]
    if sys.platform == "darwin":  # tempo2's functions are found when it loads the plugin
        flags += ["-undefined", "dynamic_lookup"]
    with atomic_file(target) as scratch:
        scratch.touch()  # so that a folder that cannot be written to is not blamed on the compiler
        command = [
            *compiler,
            "-std=c++11",
            "-shared",
            "-fPIC",
            "-w",
            *flags,
            f"-I{headers}",
            str(SOURCE),
            "-o",
            str(scratch),
        ]
        done = subprocess.run([*command, "-ldl"], capture_output=True, text=True, errors="replace")
        if done.returncode:
            cause = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr.strip())
            raise InputError(
                f"{compiler[0]} cannot compile the plugin against {headers} ({' '.join(cause.split())[-200:]}); it "
                "is tested with g++ and tempo2 2025.02.1, which conda-forge has"
            )
