import pytest

import pint_optstat as po
from pint_optstat.adapters.pairing import find_sources


def pairs(root, files, *paths):
    for entry in files:
        name, _, content = entry.partition("=")
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)
    sources = find_sources([root / path for path in paths or ["."]])
    return [(str(source.path.relative_to(root)), str(source.tim.relative_to(root))) for source in sources]


@pytest.mark.parametrize(
    "expected",
    [
        [("J0030+0451.par", "J0030+0451.tim"), ("J0030+0451A.par", "J0030+0451A.tim")],
        [("par/J0030+0451.par", "tim/J0030+0451.tim"), ("par/B1855+09.par", "tim/B1855+09.tim")],
        [("J0030+0451/a.par", "J0030+0451/b.tim"), ("J0613-0200/a.par", "J0613-0200/b.tim")],
        [("J0030+0451_9y.gls.par", "J0030+0451_9y.tim"), ("J0613-0200.DMX.par", "J0613-0200_all.tim")],
        [("one.PAR", "one.tim.gz"), ("two.par.gz", "two.TIM")],
    ],
)
def test_layouts(tmp_path, expected):
    assert sorted(pairs(tmp_path, [*(name for pair in expected for name in pair), "._x.par", ".old/y.par"])) == sorted(
        expected
    )


def test_included_files_are_not_candidates(tmp_path):
    files = [
        "J0030+0451.par",
        "J0030+0451_all.tim=INCLUDE tims/J0030+0451.tim",
        "tims/J0030+0451.tim",
        "tims/spare.tim",
    ]
    assert pairs(tmp_path, files) == [("J0030+0451.par", "J0030+0451_all.tim")]
    assert "spare.tim: a tim file is not used" in str(find_sources([tmp_path])[0].notes[0])


def test_a_par_file_or_folder_finds_its_tim_files(tmp_path):
    files = ["par/a.par", "tim/a.tim", "tim/b.tim"]
    assert pairs(tmp_path, files, "par/a.par") == pairs(tmp_path, files, "par") == [("par/a.par", "tim/a.tim")]


@pytest.mark.parametrize(
    ("files", "paths", "cause"),
    [
        (["a.par", "a.tim", "b.par"], [], "b.par has no tim file"),
        (["a.par", "a.tim", "b.tim"], [], "b.tim has no par file"),
        (["J0030+0451.par", "J0613-0200.tim"], [], "has no tim file"),
        (["a.par", "a.nb.tim", "a.wb.tim"], [], "ambiguous.*a.nb.tim or .*a.wb.tim"),
        (["a.gls.par", "a.t2.par", "a.tim"], [], "ambiguous.*a.gls.par and .*a.t2.par"),
        (["a.par", "a.tim"], [".", "a.par"], "given twice"),
        (["notes.txt"], [], "holds no .par"),
        (["notes.txt"], ["notes.txt"], "is not a folder"),
        ([], ["gone"], "no such file"),
    ],
)
def test_faults_are_named(tmp_path, files, paths, cause):
    with pytest.raises(po.InputError, match=cause):
        pairs(tmp_path, files, *paths)


def test_of_several_par_files_the_one_whose_name_the_others_extend_is_taken(tmp_path):
    files = ["par/a.gls.par", "par/a.gls.t2.par", "alternate/a.gls.NRNP.par", "tim/a.tim"]
    assert pairs(tmp_path, files) == [("par/a.gls.par", "tim/a.tim")]
    assert sum("a variant of a.gls.par" in note.text for note in find_sources([tmp_path])[0].notes) == 2
    assert pairs(tmp_path, files, "par/a.gls.t2.par") == [("par/a.gls.t2.par", "tim/a.tim")]
