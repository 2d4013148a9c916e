"""Find par/tim pairs, and feather and HDF5 pulsars, as releases lay them out."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..data.identity import canonical_name
from ..support.errors import InputError, Note, require
from .pulsar_files import hdf5
from .text_files.lines import read_text, visible
from .timing_files.par import read_par
from .timing_files.tim import included_name, locate_include

_SUFFIX = re.compile(r"\.(par|tim|feather|hdf5|h5)(\.gz)?$", re.IGNORECASE)
PULSAR_NAME = re.compile(r"(?<!\d)\d{4}[+-]\d{2,4}(?:[A-Za-z]{1,2}(?![A-Za-z]))?")
_SPIN = re.compile(r"\s*F0\s", re.IGNORECASE)
_INCLUDE = re.compile(r"\s*INCLUDE\s+\S", re.IGNORECASE)


class Source(NamedTuple):
    """A par file and its tim file, or a feather or HDF5 file alone."""

    path: Path
    tim: Path | None = None
    notes: tuple[Note, ...] = ()
    tempo2_options: tuple[str, ...] = ()  # such as -select FILE, from the command line of the plugin


def _kind(path: Path) -> str | None:
    """One of "par", "tim" and "pulsar", which is a file that holds a whole pulsar."""
    match = _SUFFIX.search(path.name)
    if match is None:
        return None
    return match[1].lower() if match[1].lower() in ("par", "tim") else "pulsar"


def _walk(folder: Path) -> Iterator[Path]:
    visited = set()
    for root, folders, names in os.walk(folder, followlinks=True, onerror=_unreadable):
        if (real := os.path.realpath(root)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (Path(root, name) for name in sorted(names) if _SUFFIX.search(name) and name[0] != ".")


def _unreadable(error: OSError) -> None:
    raise InputError(f"{error.filename} cannot be listed ({error.strerror}); fix its permissions")


def find_sources(given: Sequence[Path | Source]) -> list[Source]:
    require(given, "no input given; name a folder, a par file or a feather file")
    paths = [each for each in given if not isinstance(each, Source)]
    return [each for each in given if isinstance(each, Source)] + (_search(paths) if paths else [])


def _search(paths: Sequence[Path]) -> list[Source]:
    if pair := _named_pair(paths):
        return [pair]
    found: dict[str | None, list[Path]] = {"par": [], "tim": [], "pulsar": []}
    nearby: list[Path] = []
    notes: list[Note] = []
    for path in paths:
        require(path.exists(), f"{path}: no such file or folder; check the path")
        files = _without_other_hdf5(list(_walk(path)), notes) if path.is_dir() else [path]
        require(files, f"{path} holds no .par, .tim or .feather files, and no HDF5 pulsar; check the path")
        require(
            _kind(files[0]),
            f"{path} is not a folder, a .par, .feather, .hdf5 or .toml file; give one of these, or one par "
            "file and its TOA file",
        )
        for file in files:
            found[_kind(file)].append(file)
        if all(_kind(file) == "par" for file in files):
            nearby += _tim_files_near({file.parent for file in files})
    seen = set()
    for file in found["par"] + found["pulsar"]:
        require(os.path.abspath(file) not in seen, f"{file} is given twice; name each pulsar once")
        seen.add(os.path.abspath(file))
    given, nearby = list(dict.fromkeys(found["tim"])), list(dict.fromkeys(nearby))
    try:
        pairs = _pair(found["par"], given, nearby, None)
    except InputError:  # reading every tim file is slow, so look for INCLUDEs only when they may be the cause
        pairs = _pair(found["par"], given, nearby, _included_files(given + nearby))
    first, *others = pairs + [Source(path) for path in found["pulsar"]]
    return [first._replace(notes=(*first.notes, *notes)), *others]


def _pulsar_named_in(text: str) -> str | None:
    match = PULSAR_NAME.search(text)
    return match[0] if match else None


def _without_other_hdf5(files: list[Path], notes: list[Note]) -> list[Path]:
    """A folder's files, less HDF5 files that are no pulsars, or are copies of a pulsar that it has in another form."""
    others = [file for file in files if file.suffix.lower() not in hdf5.SUFFIXES]
    kept, names = list(others), {_pulsar_named_in(file.name) for file in others if _kind(file) != "tim"} - {None}
    for file in (file for file in files if file.suffix.lower() in hdf5.SUFFIXES):
        is_other, name = hdf5.is_other_hdf5(file), _pulsar_named_in(file.name)
        if is_other or (is_other is None and name is None):
            continue
        if name in names:
            notes.append(Note("ignored", "", f"{file}, as the folder has that pulsar in another form"))
        else:
            kept.append(file)
    return kept


def _named_pair(paths: Sequence[Path]) -> Source | None:
    """One par file and one TOA file, both named, are a pair whatever they are called."""
    if len(paths) != 2 or not all(path.is_file() and _kind(path) != "pulsar" for path in paths):
        return None

    def is_par(path: Path) -> bool:
        return _kind(path) == "par" if _kind(path) else any(map(_SPIN.match, map(visible, read_text(path).lines)))

    pars = list(filter(is_par, paths))
    return Source(pars[0], paths[1 - paths.index(pars[0])]) if len(pars) == 1 else None


def find_par_files(paths: Sequence[Path]) -> list[Path]:
    found = [file for path in paths for file in (_walk(path) if path.is_dir() else [path]) if _kind(file) == "par"]
    require(found, f"no par file in {', '.join(map(str, paths))}; check the path")
    return found


def _tim_files_near(folders: set[Path]) -> list[Path]:
    places = [
        Path(os.path.normpath(folder / relative))
        for folder in sorted(folders)
        for relative in (".", "tim", "../tim", "../tims", "../timfiles")
    ]
    files = (file for place in places if place.is_dir() for file in sorted(place.iterdir()))
    return [file for file in files if _kind(file) == "tim" and file.name[0] != "."]


def _included_files(tims: Sequence[Path]) -> set[str]:
    included = set()
    for tim in tims:
        try:
            lines = read_text(tim).lines
        except InputError:  # it is reported when it is loaded, or as a lone file
            continue
        for line in filter(_INCLUDE.match, map(visible, lines)):
            key = included_name(line) and locate_include(tim.parent, tim.name, included_name(line))
            if key and not (tim.parent / key).samefile(tim):
                included.add(os.path.realpath(tim.parent / key))
    return included


def _stem(path: Path) -> str:
    return _SUFFIX.sub("", path.name).lower()


def _extends(longer: str, stem: str) -> bool:
    return longer != stem and longer.startswith(stem) and longer[len(stem)] in "._- "


def _plainest(pars: Sequence[Path], tim: Path) -> Path:
    """Of several par files for one tim file, that whose name the others extend, as X.gls.t2.par does X.gls.par's."""
    plainest, *others = sorted(pars, key=lambda par: len(_stem(par)))
    for other in others:
        require(
            _extends(_stem(other), _stem(plainest)),
            f"{tim} is ambiguous: both {min(plainest, other)} and {max(plainest, other)} match it; name the par "
            "files to use",
        )
    return plainest


def _likeness(par: Path, tim: Path) -> int:
    """3 for the same stem, 2 where one stem extends the other, 1 for the same pulsar's name, else 0."""
    stems = sorted(map(_stem, (par, tim)), key=len)
    if stems[0] == stems[1]:
        return 3
    if _extends(stems[1], stems[0]):
        return 2
    names = [match[0] if (match := PULSAR_NAME.search(stem)) else stem.split(".")[0] for stem in stems]
    return int(names[0] == names[1])


def _best_tims(par: Path, tims: Sequence[Path]) -> list[Path]:
    def score(tim: Path) -> tuple[int, int]:
        shared = os.path.commonpath([os.path.abspath(par.parent), os.path.abspath(tim.parent)])
        return 2 * len(Path(shared).parts) + (par.parent == tim.parent), _likeness(par, tim)

    scores = {tim: score(tim) for tim in tims if _likeness(par, tim)}
    return [tim for tim, value in scores.items() if value == max(scores.values())]


def _pair(pars: list[Path], given: list[Path], nearby: list[Path], included: set[str] | None) -> list[Source]:
    """`included` are the real paths of tim files that others include. Until that is known, no file may be spare."""

    def tops(tims: list[Path]) -> list[Path]:
        return [tim for tim in tims if os.path.realpath(tim) not in (included or ())]

    given_tops, nearby_tops = tops(given), tops(nearby)
    claimants: dict[Path, list[Path]] = {}
    unpaired = []
    for par in pars:
        # In a loop of INCLUDEs no file is the top one; pair it anyway, so that the reader names the loop.
        matches = _best_tims(par, given_tops) or _best_tims(par, nearby_tops) or _best_tims(par, given + nearby)
        matches = matches or _only_tim(par, pars, given_tops)
        if not matches:
            unpaired.append(par)
            continue
        require(
            len(matches) == 1,
            f"{par} is ambiguous: it could go with {' or '.join(map(str, matches[:4]))}; name the par and tim "
            "files to use",
        )
        claimants.setdefault(matches[0], []).append(par)
    owners = {tim: _plainest(own, tim) for tim, own in claimants.items()}
    spare_tims = [tim for tim in given_tops if tim not in owners]
    require(included is not None or not spare_tims, "some tim files are not paired")
    notes = _spare_par_notes(unpaired, list(owners.values())) + _spare_tim_notes(spare_tims, owners, included or set())
    notes += [
        Note("ignored", "", f"{par} is not used: it is a variant of {owners[tim].name}, which is; name it to use it")
        for tim, own in claimants.items()
        for par in own
        if par != owners[tim]
    ]
    return [Source(par, tim, () if index else tuple(notes)) for index, (tim, par) in enumerate(owners.items())]


def _spare_par_notes(unpaired: Sequence[Path], paired: Sequence[Path]) -> list[Note]:
    """A par file without TOAs is spare if it is of a pulsar that is loaded. Otherwise a pulsar would be lost."""

    def names_in(par: Path) -> set[str]:
        try:
            statements = read_par(par).statements
        except InputError:  # reported when the file is loaded, if it is
            return set()
        return {canonical_name(each.word) for each in statements if each.key in ("PSR", "PSRJ", "PSRB")}

    loaded = set().union(*map(names_in, paired)) if unpaired else set()
    for par in unpaired:
        require(
            loaded and names_in(par) & loaded,
            f"{par} has no tim file; put one of the same name beside it or in ../tim, or leave it out",
        )
    return [
        Note("ignored", "", f"{par} is not used: it has no tim file, and its pulsar has another par file")
        for par in unpaired
    ]


def _spare_tim_notes(spare: Sequence[Path], owners: Mapping[Path, Path], included: set[str]) -> list[Note]:
    """Releases keep retired backends and templates in folders of a pulsar's own. Any other tim file may be a pulsar
    that would be lost.
    """
    homes = Counter(tim.absolute().parent for tim in owners)
    part_folders = {os.path.dirname(path) for path in included} - set(map(os.path.realpath, homes))
    loaded_names = {_pulsar_named_in(path.name) for pair in owners.items() for path in pair} - {None}
    for tim in spare:
        name = _pulsar_named_in(tim.name)
        below_one_pulsar = any(homes[folder] == 1 for folder in tim.absolute().parents[1:3])
        require(
            os.path.realpath(tim.parent) in part_folders
            or (tim.absolute().parent not in homes and (name in loaded_names or (below_one_pulsar and name is None))),
            f"{tim} has no par file and no tim file includes it; add its par file, or name the par files to use",
        )
    return [Note("ignored", str(tim), "a tim file is not used, since no other includes it", "file") for tim in spare]


def _only_tim(par: Path, pars: list[Path], tims: list[Path]) -> list[Path]:
    """In a folder of one par and one tim file the names do not matter, unless they name two pulsars."""
    if len(pars) > 1:
        pars, tims = ([path for path in paths if path.parent == par.parent] for paths in (pars, tims))
    if len(pars) == len(tims) == 1 and not (PULSAR_NAME.search(par.name) and PULSAR_NAME.search(tims[0].name)):
        return tims
    return []
