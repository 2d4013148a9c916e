import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pint_optstat.data.flags import FlagColumn


@settings(max_examples=60)
@given(st.lists(st.sampled_from([b"", b"430", b"430_ASP", b"L-wide", "Nançay".encode(), b"\xff"]), max_size=12))
def test_flags_in_an_array_of_bytes_are_coded_as_those_in_a_list(texts):
    quick, plain = (FlagColumn.encode("f", each) for each in (np.array(texts, dtype="S"), texts))
    assert quick.values.tolist() == plain.values.tolist()
    assert quick.codes.tolist() == plain.codes.tolist()
    assert quick.values[quick.codes].tolist() == [each.decode(errors="replace") for each in texts]
