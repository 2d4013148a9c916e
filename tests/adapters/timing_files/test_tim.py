import codecs
import gzip
from decimal import Decimal

import numpy as np
import pytest
from helpers import (
    OFFSETS,
    PAR,
    TEMPO2_PAR,
    close,
    from_first,
    load_one,
    note_texts,
    tim_text,
    toa_lines,
    within,
    write_pair,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_optstat as po
from pint_optstat.adapters.text_files.lines import read_text
from pint_optstat.adapters.timing_files.pair import TimShifter
from pint_optstat.adapters.timing_files.tim import read_tim

LINES = toa_lines()
LATE = np.arange(12) >= 6


def flagged(flags):
    return [*LINES[:6], *(f"{line} {flags}" for line in LINES[6:])]


def commanded(*commands):
    return [*LINES[:6], *commands, *LINES[6:]]


def parsed(tmp_path, content):
    (tmp_path / "a.tim").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_tim(tmp_path / "a.tim")


@pytest.mark.parametrize(
    ("lines", "shift"),
    [
        (commanded("TIME 1e-4", "time 2D-4"), 3e-4),
        (flagged("-to 1e-4 -addsat +1 -to -.5e-4"), 0.5e-4),
        (flagged("-novalue -radd -1e-4 -last"), -1e-4),
        (flagged("-padd 0.01"), 1e-4),
        (flagged("\r -padd 0.01"), 1e-4),
        (flagged("-dmo 0.1"), -0.1 / 2.41e-4 / 1400**2),
        (commanded("PHASE 1"), 1e-2),
        (commanded("SKIP", "TIME 1e-3", "INCLUDE nowhere.tim", LINES[0], "NOSKIP"), 0),
        (commanded(f"C {LINES[0]}", f"C{LINES[0]}", f"I {LINES[0]}", f"  # {LINES[0]}", "c note"), 0),
    ],
)
def test_commands_and_flags_move_toas_as_in_tempo2(tmp_path, lines, shift):
    within(from_first(load_one(tmp_path, tim=tim_text(lines))), OFFSETS + shift * LATE, 2e-9)


@pytest.mark.parametrize(
    ("commands", "error"),
    [(["EFAC 2", "EQUAD 2"], 5.0), (["SIGMA 4", "EFAC 2"], 8.0), (["EFAC 2", "ESET 7"], 7.0), (["EFLOOR 3"], 3.0)],
)
def test_commands_that_set_errors(tmp_path, commands, error):
    close(parsed(tmp_path, tim_text(commanded(*commands))).column("error"), np.where(LATE, error, 1.5), 1e-14)


@pytest.mark.parametrize("command", ["EMAX 1", "EMIN 2", "FMAX 1000", "FMIN 2000", "END", "SKIP"])
def test_dropped_toas_are_counted(tmp_path, command):
    tim = parsed(tmp_path, tim_text(commanded(command)))
    assert (len(tim.entries), [ignored.line for ignored in tim.ignored]) == (6, list(range(9, 15)))


def test_an_included_files_state_is_its_own(tmp_path):
    (tmp_path / "my tims").mkdir()
    (tmp_path / "my tims/a.tim").write_text(tim_text(["TIME 1", "EFAC 2", LINES[0], "INCLUDE b.tim", "END", LINES[1]]))
    (tmp_path / "my tims/b.tim").write_text(LINES[2])
    tim = parsed(tmp_path, tim_text(["include my tims/a.tim", LINES[3]]))
    assert [(entry.toa.name, entry.line, entry.time_offset, entry.error) for entry in tim.entries] == [
        ("obs0.ar", 4, 1.0, 3.0),
        ("obs2.ar", 1, 0.0, 1.5),
        ("obs3.ar", 3, 0.0, 1.5),
    ]


def test_flags_keep_their_case_and_every_value(tmp_path):
    par = TEMPO2_PAR + "JUMP -j A 1e-4 1\nJUMP -b X 2e-4\n"
    pulsar = load_one(tmp_path, par, tim_text(flagged("-j A -j B -B X -freq 1")))
    within(from_first(pulsar), OFFSETS + 1e-4 * LATE, 2e-9)
    assert (pulsar.flags["j"][6], pulsar.flags["B"][6], "b" in pulsar.flags) == ("B", "X", False)


def test_jump_blocks_are_fitted(tmp_path):
    tim = tim_text([*LINES[:3], "JUMP", *LINES[3:6], "JUMP", *LINES[6:9], "JUMP", *LINES[9:]])
    pulsar = load_one(tmp_path, PAR + "JUMP_2 1e-4 1\n", tim)
    assert [np.flatnonzero(column).tolist() for column in pulsar.design_matrix.T[3:]] == [[9, 10, 11], [3, 4, 5]]
    within(from_first(pulsar), OFFSETS + 1e-4 * (np.arange(12) > 8), 2e-9)


def test_pulse_numbers_and_groups_half_a_turn_apart(tmp_path):
    offsets = OFFSETS + 5e-3 * LATE
    pulsar = load_one(tmp_path, TEMPO2_PAR + "JUMP MJD 55550 57000 0 1\n", tim_text(toa_lines(offsets)))
    assert np.ptp(pulsar.residuals[LATE]) < 1e-5
    drift = 3e-3 * np.arange(12)
    numbered = [f"{line} -pn {864_000_000 * index}" for index, line in enumerate(toa_lines(drift))]
    within(from_first(load_one(tmp_path, TEMPO2_PAR + "TRACK -2\n", tim_text(numbered))), drift, 2e-9)
    with pytest.raises(po.InputError, match=r"\.tim line \d+: .* not phase-connected"):
        load_one(tmp_path, TEMPO2_PAR, tim_text(numbered))


def fixed_format(layout, mjd):
    if layout == "princeton":
        return f"@{'':14}{1400:9.3f}{mjd:20.14f}{1.5:9.3f}"
    if layout == "parkes":
        return f" {'name':24}{1400:9.3f}{mjd:21.13f}{0:8.2f}{1.5:8.2f}{'':8}@"
    return f"{'J1200+10':9}{mjd:19.13f}{1.5:6.2f}{1400:11.4f}{0:10.6f}  @ "


@pytest.mark.parametrize("layout", ["princeton", "parkes", "itoa"])
def test_fixed_formats_load_and_take_a_shift_in_place(tmp_path, layout):
    text = "".join(fixed_format(layout, Decimal(line.split()[2])) + "\n" for line in LINES)
    pulsar = load_one(tmp_path, PAR, text)
    within(from_first(pulsar), OFFSETS, 5e-9)
    close([pulsar.errors * 1e6 / 1.5, pulsar.frequencies / 1400], 1, 1e-12)
    files, applied = TimShifter(parsed(tmp_path, text)).shifted(1e-4 * LATE)
    assert len(files["a.tim"]) == len(text)
    within(from_first(load_one(tmp_path, PAR, files["a.tim"])), from_first(pulsar) + applied, 1e-9)


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: ("# Nançay\x85 été\n" + text).encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n ").rstrip()).encode(),
    "lower case": lambda text: text.lower().encode(),
    "D exponents": lambda text: text.replace(" 1.5 ", " 15D-1 ").replace("F0 100", "F0 1.0d2").encode(),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(tmp_path, save):
    pulsar = load_one(tmp_path / "a folder", save(TEMPO2_PAR), save(tim_text()))
    assert (pulsar.name, pulsar.parameters, set(pulsar.flags["f"])) == ("J1200+1000", ("Offset", "F0", "F1"), {"rx"})
    within(from_first(pulsar), OFFSETS, 2e-9)
    close(pulsar.errors, 1.5e-6, 1e-14)
    assert TimShifter(parsed(tmp_path, save(tim_text()))).shifted(np.zeros(12))[0]["a.tim"] == save(tim_text())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.ar 1400 55000.5 0 bat", "error is zero"),
        ("a.ar 1400 55000.5 nan bat", "TOA error is 'nan'"),
        ("a.ar 1400,0 55000,5 1,5 bat", "MJD is '55000,5'"),
        ("a.ar 1400 55000.5", "needs a name, frequency, MJD, error and site"),
        ("a.ar 1400 55000.5 1.5 -f rx", "needs a name"),
        ("a.ar,1400,55000.5,1.5,bat", "needs a name"),
        ("a.ar 55000.5 1400 1.5 bat", "order of the columns"),
        ("a.ar 1400 55000.5 1.5 atlantis", "unknown observatory"),
        ("a.ar 1400 55000.5 1.5 bat -to soon", "flag -to is 'soon'"),
        ("a.ar 1400 55000.5 1.5 bat -pp_dm 10", "-pp_dme"),
        ("TIME", "needs a value"),
        ("INCLUDE gone.tim", "gone.tim does not exist"),
        ("INCLUDE J1200+1000.tim", "makes a loop"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(po.InputError, match=rf"1000\.tim line 8.*{cause}"):
        load_one(tmp_path, tim=tim_text(commanded(line)))


def test_junk_lines_and_repeats_are_announced(tmp_path):
    notes = note_texts(load_one(tmp_path, tim=tim_text(commanded("name freq mjd", "-padd 0.2", LINES[0]))))
    assert all(text in notes for text in ("1 lines that are neither", "belong to no TOA", "1 TOAs repeat"))


@pytest.mark.parametrize(("copies", "depth", "limit"), [(1, 40, "levels of nesting"), (10, 9, "uses of one file")])
def test_runaway_includes_are_refused(tmp_path, copies, depth, limit):
    for level in range(depth):
        (tmp_path / f"{level}.tim").write_text(f"INCLUDE {level + 1}.tim\n" * copies)
    (tmp_path / f"{depth}.tim").write_text(tim_text())
    with pytest.raises(po.InputError, match=limit):
        read_tim(tmp_path / "0.tim")


def test_size_limits_hold_for_plain_and_compressed_files(tmp_path):
    par = write_pair(tmp_path, par=gzip.compress(b" " * 2**25))
    with pytest.raises(po.InputError, match="limit of 16 MiB"):
        po.load(par)
    with par.with_suffix(".tim").open("wb") as stream:
        stream.truncate(2**29)
    with pytest.raises(po.InputError, match="limit of 256 MiB"):
        po.load(par)


@settings(max_examples=200)
@given(
    content=st.one_of(st.binary(), st.builds(str.encode, st.text(), st.sampled_from(["utf-8", "utf-16", "utf-8-sig"])))
)
def test_any_bytes_round_trip_or_are_refused(tmp_path, content):
    (tmp_path / "any").write_bytes(content)
    try:
        file = read_text(tmp_path / "any")
    except po.InputError as error:
        assert "any" in str(error)
    else:
        assert file.encode(file.lines) == content


WORDS = [
    "TIME",
    "EFAC",
    "SKIP",
    "JUMP",
    "INCLUDE",
    "INFO",
    "C",
    "-to",
    "-f",
    "1e999",
    "nan",
    "-1",
    "0",
    "55000.5",
    "é",
    "\t",
    "\r",
    '"',
]


@settings(max_examples=300)
@given(words=st.lists(st.one_of(st.sampled_from(WORDS), st.text(max_size=4)), max_size=7))
def test_a_stray_line_is_refused_or_leaves_earlier_toas_alone(tmp_path, words):
    try:
        tim = parsed(tmp_path, tim_text(commanded(" ".join(words))))
        tim.flag_sum("to")
    except po.InputError as error:
        assert "a.tim" in str(error)
    else:
        assert [entry.toa.name for entry in tim.entries[:6]] == [f"obs{index}.ar" for index in range(6)]
        assert len(tim.entries) + len(tim.ignored) >= 12


@given(shifts=st.lists(st.floats(-1e-2, 1e-2), min_size=12, max_size=12), blank=st.sampled_from([" ", "\t", "   "]))
def test_a_shift_changes_the_mjd_and_nothing_else(tmp_path, shifts, blank):
    text = tim_text(commanded("C kept", "MODE 1")).replace(" ", blank)
    tim = parsed(tmp_path, text)
    files, applied = TimShifter(tim).shifted(np.array(shifts))
    within(applied, shifts, 1e-11)
    restored = files["a.tim"].decode()
    for old, new, shift in zip(tim.entries, parsed(tmp_path, restored).entries, shifts, strict=True):
        within(((new.toa.day - old.toa.day) + (new.toa.fraction - old.toa.fraction)) * 86400, shift, 1e-10)
        restored = restored.replace(
            restored.splitlines()[new.line - 1].split()[2], text.splitlines()[old.line - 1].split()[2]
        )
    assert restored == text
