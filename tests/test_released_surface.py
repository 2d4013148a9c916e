"""A program written against a release keeps working. Things may be added, and nothing taken away."""

import hashlib
import json

import pytest
import surface
from helpers import ROOT

import pint_optstat as po

RELEASES = [json.loads(path.read_text()) for path in sorted((ROOT / "testdata/surface").glob("*.json"))]
each_release = pytest.mark.parametrize("released", RELEASES)


def lost(released, now):
    gone = {name: sorted(set(entries) - set(now.get(name, ()))) for name, entries in released.items()}
    return {name: entries for name, entries in gone.items() if entries}


@each_release
def test_every_call_that_worked_still_binds(released):
    now = surface.signatures()
    for name, before in released["signatures"].items():
        named = {key: value for key, value in before.items() if not value[0].startswith("VAR")}
        for key, (kind, default) in named.items():  # one that was required may gain a default
            assert now[name][key][0] == kind and default in ("required", now[name][key][1]), (name, key)
        by_place = [key for key, (kind, _) in named.items() if kind.startswith("POSITIONAL")]
        assert list(now[name])[: len(by_place)] == by_place, name
        added = [value for key, value in now[name].items() if key not in before]
        assert all(default != "required" or kind.startswith("VAR") for kind, default in added), name


@each_release
def test_returned_objects_keep_their_attributes(released):
    assert lost(released["objects"], surface.returned_objects()) == {}


@each_release
def test_flags_stay(released):
    assert lost(released["flags"], surface.flags()) == {}


@each_release
@pytest.mark.slow
def test_json_keys_stay(released, tmp_path):
    # A note's values are there only if these data earn that note.
    keys = {name: [each for each in own if ".values." not in each] for name, own in released["keys"].items()}
    assert lost(keys, surface.json_keys(tmp_path)) == {}


def test_the_stored_files_of_version_1_are_never_made_again():
    content = b"".join(path.read_bytes() for path in sorted((ROOT / "testdata/formats/1").rglob("*.*")))
    assert hashlib.sha256(content).hexdigest() == "4fd304c4519b8a11ac1458b440188b23e334bb627851e5951d63ba8a7bb4320a"


def test_results_are_still_found_where_the_released_docs_had_them():
    from pint_optstat.statistics.draws import DrawsPart
    from pint_optstat.statistics.systematics import SystematicsPart

    assert [po.Result._kinds()[key] for key in ("draws", "systematics")] == [DrawsPart, SystematicsPart]


def test_only_what_the_docs_teach_is_exported():
    taught = (ROOT / "docs/python.md").read_text().split()
    assert [name for name in po.__all__ if f"pint_optstat.{name}" not in taught] == []
