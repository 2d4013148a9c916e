import numpy as np
import pytest
from helpers import CASES, note_texts, within

import pint_optstat as po
from pint_optstat.adapters.clock_chains import chains_to_utc, read_link


def links(folder, *files):
    for index, (header, first, last) in enumerate(files):
        (folder / f"{index}.clk").write_text(f"# {header}\n{first} 1e-6\n{last} 1e-6\n")
    return [read_link(path, 0) for path in sorted(folder.glob("*.clk"))]


def described(chains):
    return [(rows.tolist(), [(link.path.stem, sign) for link, sign in steps]) for rows, steps in chains]


def test_a_file_serves_either_way_and_the_chain_follows_the_date(tmp_path):
    found = links(
        tmp_path, ("UTC(GPS) UTC(A)", 50000, 56000), ("UTC(GPS) UTC", 0, 99999), ("UTC(a) UTC 9", 56000, 58000)
    )
    chains = chains_to_utc(found, {"UTC(A)"}, np.array([55000.0, 57000.0, 55500.0]), extend=False)
    assert described(chains) == [([0, 2], [("0", -1), ("1", 1)]), ([1], [("2", 1)])]
    assert chains_to_utc(found, {"UTC(B)"}, np.array([55000.0]), extend=False) == []


def test_a_date_that_no_chain_covers_takes_the_nearest_or_none(tmp_path):
    found = links(tmp_path, ("UTC(A) UTC", 50000, 52000), ("UTC(A) UTC 5", 52000, 56000))
    assert described(chains_to_utc(found, {"UTC(A)"}, np.array([56100.0]), extend=True)) == [([0], [("1", 1)])]
    assert described(chains_to_utc(found, {"UTC(A)"}, np.array([56100.0]), extend=False)) == [([0], [])]


def test_a_folder_like_tempo2s_is_followed_by_its_first_lines(tmp_path, monkeypatch):
    (clock := tmp_path / "clock").mkdir()
    for name, text in {
        "utc2tai.clk": "# UTC TAI\n0 37\n99999 37\n",
        "b.clk": "# UTC(GPS) UTC\n0 0\n99999 0\n",
        "c.clk": "# UTC(PKS) UTC(GPS)\n0 0\n99999 0\n",
    }.items():
        (clock / name).write_text(text)
    residuals = []
    monkeypatch.setenv("TEMPO2", str(tmp_path))
    for late, options in ((0, {"clock_dir": clock}), (2e-6, {})):
        (clock / "a.clk").write_text(f"# UTC(GPS) UTC(SRT)\n0 {late}\n99999 {late}\n")
        (pulsar,) = po.load(CASES / "srt-clock-ignored", offline=True, **options)
        assert (f"tempo2's, from {clock}" in note_texts(pulsar)) == (not options)
        residuals.append(pulsar.residuals)
    change = residuals[1] - residuals[0]
    within(change - change.max(), -2e-6 * (pulsar.observations.sites == "srt"), 1e-9)


def test_a_file_that_is_no_ephemeris_is_refused(tmp_path):
    (path := tmp_path / "DE436.1950.2050").write_bytes(bytes(10_000))
    with pytest.raises(po.InputError, match="not a JPL .bsp kernel or one of tempo2's DE files"):
        po.load(CASES / "eccdot-refused", ephem=path, offline=True)
