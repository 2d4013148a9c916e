import json
import pickle

import numpy as np
import pytest
from helpers import close, irregular_array, note_texts
from hypothesis import given
from hypothesis import strategies as st

import pint_optstat as po

PULSARS = irregular_array(0, count=2)[0]
NAME, OTHER = (pulsar.name for pulsar in PULSARS)
VALUES = {
    "one_efac": 1.5,
    "two_efac": 0.5,
    "one_log10_tnequad": -6.5,
    "one_log10_ecorr": -7.0,
    "red_noise_log10_A": -14.0,
    "red_noise_gamma": 3.0,
}
FLAT = {f"{NAME}_{key}": value for key, value in VALUES.items()}
PAL2 = "efac-one 1.5\nefac-two 5D-1\nequad-one -6.5\n\njitter_q-one\t-7\nRN-Amplitude -14 # log\nrn-spectral-index 3\n"


def read(tmp_path, content, name="noise.json"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return po.load_noise(tmp_path / name, PULSARS)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (json.dumps(FLAT).encode("utf-16"), "noise.json"),
        (json.dumps(FLAT, indent=1).replace("\n", "\r\n").encode("utf-8-sig"), "noise.json"),
        (json.dumps(FLAT).lower(), "noise.json"),
        (json.dumps(FLAT).replace("tnequad", "equad").replace("red_noise_", "").replace('"J', '"'), "old.json"),
        (json.dumps(FLAT).replace("3.0", "-3.0"), "tempo_sign.json"),
        (json.dumps({NAME: VALUES}), "nested.json"),
        (PAL2, f"{NAME}_noise.txt"),
    ],
)
def test_every_format_gives_the_same_model(tmp_path, content, name):
    expected = po.load_noise(FLAT, PULSARS)
    assert read(tmp_path, content, name).pulsars == po.load_noise(tmp_path, PULSARS).pulsars == expected.pulsars
    close([term.value for term in expected[NAME].white], [1.5, 0.5, 10**-6.5, 1e-7], 1e-14)


def test_mdc2_json(tmp_path):
    own = read(tmp_path, json.dumps({NAME: {"efac": 1.1, "equad": -7, "rn_log10_A": -14, "rn_spec_ind": 4}}))[NAME]
    assert [(term.kind, term.selection.kind) for term in own.white] == [("efac", "all"), ("tnequad", "all")]
    assert (own.red[0].gamma, own.red[0].basis.modes) == (4, 30)


def test_what_is_unmatched_uncovered_or_unmodelled_is_named():
    entries = {f"{NAME}_one_efac": 1, f"{NAME}_gone_efac": 1, f"{NAME}_gp_sw_log10_A": -7, "J9999+9999_efac": 1}
    notes = note_texts(po.load_noise(entries, PULSARS))
    for text in (
        f"matches no TOA: {NAME}_gone_efac",
        "TOAs (two)",
        "gp_sw_log10_A is left out",
        "J9999+9999",
        f"{OTHER}: no noise key",
    ):
        assert text in notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ('{\n"a": 1,,}', "line 2: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[1, 2]", "holds no noise parameters"),
        ('{"J9999+9999_efac": 1}', "no noise key names any"),
        (f'{{"{NAME}_efac": 1, "{NAME}_efac": 2}}', "is 2 here but 1"),
        (f'{{"{NAME}_efac": NaN}}', "efac is nan"),
        (f'{{"{NAME}_efac": 0}}', "efac is 0"),
        (f'{{"{NAME}_log10_ecorr": 1e-7}}', "log10_ecorr is 1e-07"),
        (f'{{"{NAME}_red_noise_log10_A": -14}}', "red_noise_gamma to go with it"),
        (f'{{"{NAME}_efac": 1, "pint_optstat_format_version": 99}}', "upgrade"),
        (pickle.dumps(FLAT), "binary data"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_noise_files(tmp_path, content, cause):
    with pytest.raises(po.InputError, match=f"noise.json.*{cause}"):
        read(tmp_path, content)


@given(
    value=st.recursive(
        st.none() | st.booleans() | st.floats() | st.text(max_size=3), lambda inner: st.lists(inner, max_size=2)
    ),
    key=st.sampled_from(list(FLAT)),
)
def test_any_value_is_used_or_refused_by_its_key(tmp_path, key, value):
    try:
        model = read(tmp_path, json.dumps(FLAT | {key: value}))
    except po.InputError as error:
        assert key in str(error)
    else:
        assert np.isfinite(float(value))
        assert len(model[NAME].white) == 4
