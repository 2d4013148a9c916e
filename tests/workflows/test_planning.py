import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts, reference, within

import pint_optstat as po
from pint_optstat.data.pulsar import time_range
from pint_optstat.data.units import YEAR
from pint_optstat.simulation.future import extended
from pint_optstat.simulation.plans import Band, Observing

AMPLITUDE = 2e-16


@pytest.fixture(scope="module")
def uneven():
    pulsars = ideal_array(6, cadence=12)
    return [
        replace(each, errors=each.errors * scale) for each, scale in zip(pulsars, [1, 1, 1, 30, 30, 30], strict=True)
    ]


@pytest.mark.parametrize("modes", [None, 5])
def test_each_pulsars_curve_is_that_of_the_dense_matrices(modes):
    pulsars, noise = irregular_array(1, count=3)
    frequencies = np.array([3e-8, 1e-9, 5e-9])
    found = po.sensitivity(pulsars, noise, frequencies=frequencies, amplitude=3e-15, modes=modes)
    dense = po.DenseArray(pulsars, noise, amplitude=3e-15, modes=modes)
    for index, pulsar in enumerate(dense.pulsars):
        waves = dense.G(index).T @ np.exp(2j * np.pi * np.outer(pulsar.times, frequencies))
        heard = np.sum(waves.conj() * np.linalg.solve(dense.P(index), waves), axis=0).real
        close(found.by_pulsar[index], np.sqrt(24 * np.pi**2 * frequencies**3 * pulsar.span / heard), 1e-3)
    close(np.mean(found.sky.strain**-2.0) ** -0.5, min(found.single_source), 1e-3)


def test_the_curves_are_hasasias(shared):
    theirs, folder = reference(shared, "sensitivity"), shared / "data/ng15"
    paths = [path for name in theirs["pulsars"] for path in folder.glob(f"feather/*{name}.feather")]
    found = po.sensitivity(paths, folder / "noise.json", frequencies=theirs["frequency"], modes=14, amplitude=2e-15)
    for key in ("by_pulsar", "background", "single_source"):
        close(found[key], theirs[key], 0.01)


def test_a_power_law_that_touches_the_integrated_curve_has_the_threshold_snr():
    pulsars = ideal_array(8)
    found = po.sensitivity(pulsars, "none", amplitude=0)
    touching = np.min(found.power_law_integrated * (found.frequency * YEAR) ** (2 / 3))
    ratios = (touching * (found.frequency * YEAR) ** (-2 / 3) / found.background) ** 2
    close(2 * time_range(pulsars)[1] * np.trapezoid(ratios**2, found.frequency), found.threshold_snr**2, 0.01)


def test_the_command_writes_tables_that_read_back(cli, uneven, tmp_path):
    for pulsar in uneven:
        po.write_feather(pulsar, tmp_path / f"{pulsar.name}.feather")
    status, printed, errors = cli("sensitivity", tmp_path, "--frequencies", "4e-9,1e-8", "--out", tmp_path / "out")
    assert status == 0, errors
    found = po.Sensitivity.load(tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out/sensitivity.csv").read_text().splitlines()))
    assert [float(row["background"]) for row in rows] == found.background and repr(found) in printed
    assert found.shares[:3].sum() > 0.9 and len(found.to_table()) == 2
    assert cli("sensitivity", tmp_path, "--frequencies", "4")[0] == 2


def test_a_planned_pulsar_has_the_cadence_error_and_band_that_were_asked_for(uneven):
    end = sum(time_range(uneven))
    longer = extended(uneven[0], end, 2, Observing(cadence=30, error=5e-8, bands=(Band(400, 2e-7),)))
    future, low = longer.times > end + 1, longer.frequencies == 400
    within([np.sum(future & ~low), np.sum(low)], 60, 1)
    close(longer.errors[future & ~low], 5e-8, 1e-12)
    assert set(longer.errors[low]) == {2e-7} and np.array_equal(longer.design_matrix[:, -1], low)
    within(longer.times.max(), end + 2 * YEAR, YEAR / 20)


def test_the_ranking_and_the_split_are_borne_out_by_forecasts_of_those_cadences(uneven):
    time = po.forecast(uneven, AMPLITUDE, years=8, steps=1, noise="none").telescope_time
    assert time.beats_even and {row.pulsar for row in time.ranking[:3]} == {each.name for each in uneven[:3]}
    close(sum(row.proposed_hours for row in time.ranking), time.total_hours, 1e-9)
    best = time.ranking[0]
    plans = [
        {"observe": [{"pulsars": row.pulsar, "cadence": row.proposed_cadence} for row in time.ranking]},
        {"observe": [{"pulsars": best.pulsar, "cadence": 2 * (best.hours + 1)}]},
    ]
    now, proposed, an_hour_more = po.forecast(uneven, AMPLITUDE, years=8, steps=1, noise="none", plan=plans).plans
    close([now.snr, proposed.snr], [time.even_snr, time.proposed_snr], 0.03)
    close(an_hour_more.snr - now.snr, best.snr_for_an_hour, 0.3)


def test_equal_pulsars_cannot_beat_an_even_split():
    found = po.forecast(ideal_array(6), 1e-14, years=2, steps=1, noise="none")
    assert not found.telescope_time.beats_even and "cannot be beaten" in str(found)


def test_plans_keep_retire_and_add_pulsars(uneven, cli, tmp_path):
    dormant = uneven[0].take(np.arange(60))
    for pulsar in (dormant, *uneven[1:]):
        po.write_feather(pulsar, tmp_path / f"{pulsar.name}.feather")
    (tmp_path / "plans.txt").write_text(
        f'[[plan]]\nname = "kept"\nkeep = "{dormant.name}"\n[[plan]]\nname = "retired"\nretire = "{uneven[1].name}"\n'
        '[[plan]]\nname = "added"\n[[plan.add]]\nname = "new"\nra = 10\ndec = 5\ncadence = 20\nerror = 50\n'
    )
    words = ["forecast", tmp_path, "--amplitude", AMPLITUDE, "--years", 6, "--steps", 2, "--json"]
    found = po.Forecast(json.loads(cli(*words, "--plan", tmp_path / "plans.txt")[1]))
    now, kept, retired, added = (plan.snr for plan in found.plans)
    assert retired < now < min(kept, added) and "--keep carries it on" in note_texts(found) and "retired" in str(found)
    assert json.loads(cli(*words, "--keep", "*")[1])["snr"] == kept
    assert json.loads(cli(*words, "--cadence", 20)[1])["snr"] > now > json.loads(cli(*words, "--error", 5000)[1])["snr"]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"cadance": 3}, "did you mean cadence"),
        ({"error": 1e-7}, "a TOA error in ns"),
        ({"retire": "B1937+21"}, "plan 1: B1937.21 matches no pulsar"),
        ([{"name": "a"}, {"name": "a"}], "a name of its own"),
        ({"years": 0.1, "add": [{"name": "x", "ra": 1, "dec": 1, "cadence": 4, "error": 50}]}, "too few"),
    ],
)
def test_a_mistake_in_a_plan_is_named(uneven, plan, message):
    with pytest.raises(po.InputError, match=message):
        po.forecast(uneven, AMPLITUDE, years=1, steps=1, noise="none", plan=plan)
