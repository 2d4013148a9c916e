from dataclasses import replace

import numpy as np
import pytest
from helpers import irregular_array, note_texts
from jplephem.spk import SPK

import pint_optstat as po
from pint_optstat.adapters.chains import bayesephem
from pint_optstat.adapters.resources import local_kernel
from pint_optstat.data.units import DAY
from pint_optstat.inference.chain import Chain

PLANETS = {"jupiter": 5, "saturn": 6, "uranus": 7, "neptune": 8}
DATES = np.linspace(52000, 58000, 300)


@pytest.fixture
def tables(tmp_path):
    """Made-up tables in enterprise's layout."""
    rng = np.random.default_rng(0)
    orbits = 0.03 * np.sin(DATES[:, None] / rng.uniform(200, 900, (2, 6, 1, 3)) + rng.uniform(0, 6, (2, 6, 1, 3)))
    for name, values in (("jupiter-x-mjd", DATES), ("jupiter-x-xyz-svd", orbits[0]), ("saturn-x-xyz-svd", orbits[1])):
        np.save(tmp_path / name, values)
    return tmp_path / "jupiter-x-xyz-svd.npy", orbits


def made_up_chain(orbital):
    rng = np.random.default_rng(1)
    columns = {"gw_log10_A": np.array([-14.4, -14.3, -14.2]), "frame_drift_rate": rng.uniform(-1e-9, 1e-9, 3)}
    columns |= {f"d_{planet}_mass": rng.normal(0, 2e-10, 3) for planet in PLANETS}
    if orbital:
        columns |= {
            f"{name}_orb_elements_{index}": rng.uniform(-0.05, 0.05, 3) for name in ("jup", "sat") for index in range(6)
        }
    return Chain(columns)


def delay(pulsar, row, orbits):
    """Minus the Earth's displacement along the line of sight, from a JPL kernel and a finite rotation."""
    from scipy.spatial.transform import Rotation

    mjds, tilt = pulsar.times / DAY, np.radians(23.43704)
    with SPK.open(local_kernel("DE421")) as kernel:
        place = {body: kernel[0, body].compute(2400000.5, mjds).T / 299792.458 for body in (3, *PLANETS.values())}
    angles = row["frame_drift_rate"] * (mjds - 55197) / 365.25
    shift = Rotation.from_rotvec(np.outer(angles, [0, -np.sin(tilt), np.cos(tilt)])).apply(place[3]) - place[3]
    shift += sum(row[f"d_{name}_mass"] * place[body] for name, body in PLANETS.items())
    for name, mass, table in zip(("jup", "sat"), (9.547919e-4, 2.858857e-4), orbits, strict=False):
        moved = sum(row[f"{name}_orb_elements_{index}"] * table[index] for index in range(6))
        shift += mass * np.transpose([np.interp(mjds, DATES, axis) for axis in moved.T])
    return -shift @ pulsar.position


@pytest.mark.parametrize("orbital", [False, True])
def test_each_row_equals_the_statistic_with_its_delay_taken_off(orbital, tables):
    (pulsars, noise), chain = irregular_array(4, count=5), made_up_chain(orbital)
    result = po.optimal_statistic(pulsars, noise, modes=5, chain=chain, bayesephem=tables[0] if orbital else None)
    assert "left out" not in note_texts(result)
    for index, snr in enumerate(result.draws.snr):
        row = {name: values[index] for name, values in chain.columns.items()}
        corrected = [
            replace(each, residuals=each.residuals - delay(each, row, tables[1] if orbital else ())) for each in pulsars
        ]
        expected, plain = (
            po.Analysis(each, noise, modes=5, amplitude=10 ** row["gw_log10_A"]).estimate.snr
            for each in (corrected, pulsars)
        )
        assert abs(snr - expected) < 1e-3 < abs(plain - expected) / 10


def test_without_the_tables_there_is_no_verdict_and_the_remedy_is_named(monkeypatch):
    monkeypatch.setattr(bayesephem, "find_spec", lambda name: None)
    result = po.optimal_statistic(*irregular_array(4, count=5), modes=5, chain=made_up_chain(True))
    assert result.verdict.finding is None and "install enterprise-pulsar" in note_texts(result)
    with pytest.raises(po.InputError, match="give one of setIII"):
        po.optimal_statistic(*irregular_array(4, count=5), modes=5, chain=made_up_chain(True), bayesephem="set3")
