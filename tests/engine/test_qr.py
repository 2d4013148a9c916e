import numpy as np
import pytest
from helpers import within

from pint_optstat.engine import qr


@pytest.mark.parametrize("through_pointers", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (40, 3), (70, 70), (5000, 37), (0, 4)])
def test_triangles_keep_the_inner_products_and_leave_their_input(monkeypatch, shape, through_pointers):
    assert qr._routine("dgeqrt") and qr._routine("dtpqrt")
    if not through_pointers:
        monkeypatch.setattr(qr, "_routine", lambda name: None)
    rng = np.random.default_rng(0)
    rows, earlier = np.asfortranarray(rng.standard_normal(shape)), np.triu(rng.standard_normal((shape[1],) * 2))
    before = np.vstack([earlier, rows])
    alone, both = qr.triangle(rows), qr.extended(earlier, rows)
    assert alone.shape == (min(shape), shape[1])
    assert not np.tril(alone, -1).any() and not np.tril(both, -1).any()
    within(alone.T @ alone, rows.T @ rows, 1e-10)
    within(both.T @ both, before.T @ before, 1e-10)
    assert np.array_equal(np.vstack([earlier, rows]), before)
