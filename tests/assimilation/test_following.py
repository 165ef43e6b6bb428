"""The ensemble on simulated plants, day by day."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.support.misdescribed import Faults, Misdescribed
from tests.support.plants import history_of, plant_of, series
from twin.arrays import P50
from twin.calibration.estimation import Attempt
from twin.cycle import Cycle
from twin.forecast.checkpoint import Checkpoint
from twin.history.clock import DAY, start_of
from twin.simulation.simulator import Simulator

WORLD = Misdescribed(1, Faults(recycle=0.5, nitrogen=1.2), days=70)
ENERGY = "plant.aeration_energy"
START = start_of(WORLD.first, WORLD.plant.zone)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return history_of(WORLD.plant, *WORLD.write(tmp_path_factory.mktemp("world")))


def outlook_after(history, days, first=WORLD.first, **options):
    now = start_of(first + timedelta(days), history.plant.zone)
    cycle = Cycle(Simulator(history.plant), history.as_of(now), **options)
    return cycle.forecast(cycle.advance(Checkpoint(first, first), first + timedelta(days)), now)


def changed(history, name, days, factor):
    samples = history[name]
    value = np.where(np.isin((samples.time - START) // DAY, days), factor, 1) * samples.value
    return replace(history, signals=history.signals | {name: replace(samples, value=value)})


def without(history, *names):
    return replace(history, signals={name: x for name, x in history.signals.items() if name not in names})


def test_it_finds_how_the_plant_differs_from_its_file(history):
    outlook, true = outlook_after(history, 70), {"internal": 0.5, "nitrogen load": 1.2}
    for name, factor in true.items():
        mean, spread = outlook.ensemble.learnt[name]
        assert abs(mean - np.log(factor)) < 2 * spread < abs(mean)
    assert outlook.findings and all(x.low < true[x.subject] < x.high for x in outlook.findings)
    assert all(("less were pumped" if x.factor < 1 else "higher than") in x.text for x in outlook.findings)


@pytest.mark.parametrize(("inhibition", "subjects"), [((0, 1.0), []), ((70, 0.6), ["mu_A"])])
def test_a_plant_that_is_described_rightly_gets_no_finding_until_it_changes(tmp_path, inhibition, subjects):
    world = Misdescribed(2, days=90, inhibition=inhibition)
    found = outlook_after(history_of(world.plant, *world.write(tmp_path)), 90, world.first).findings
    assert [x.subject for x in found] == subjects
    assert all("fallen" in x.text and abs((x.since - world.first).days - 70) <= 3 for x in found)


@pytest.mark.parametrize(
    ("name", "days", "factor"),
    [("effluent.tn", [12, 13], 50), ("aerobic.tss", [12, 13], 0.001), ("influent.flow", [12], 1e7)],
    ids=["a wild result", "a lost decimal point", "a day that cannot be simulated"],
)
def test_a_bad_day_is_forgotten(history, name, days, factor):
    clean, spoilt = (outlook_after(x, 28).issued for x in (history, changed(history, name, days, factor)))
    for signal in "effluent.tn", "aerobic.tss":
        assert spoilt[signal].model == pytest.approx(clean[signal].model, rel=0.08)


def test_a_month_without_data_widens_the_ensemble_and_it_recovers(history):
    gappy = {n: x[(x.time < START + 20 * DAY) | (x.time >= START + 55 * DAY)] for n, x in history.signals.items()}
    found, clean = (outlook_after(x, 70) for x in (replace(history, signals=gappy), history))
    before, after = (found.checkpoint.learnt[WORLD.first + timedelta(day)]["mu_A"][1] for day in (19, 54))
    assert before < after < 0.4
    assert found.issued["effluent.tn"].model == pytest.approx(clean.issued["effluent.tn"].model, rel=0.1)


def test_a_result_that_is_usually_late_is_used_when_it_comes(history):
    late = plant_of(units={"aerobic": {"volume": 3600}}, signals={"effluent.bod": {"delay_days": 5}})
    learnt = outlook_after(replace(changed(history, "effluent.bod", range(70), 3), plant=late), 25).checkpoint.learnt
    means = np.exp([x["reading of effluent.bod"][0] for x in learnt.values()])
    assert means[:5].max() < 1.5 < means[7] and means[-1] == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("options", [{"still": True}, {}], ids=["static or none", "plain"])
def test_the_papers_methods_hold_every_factor_still(history, options):
    plant = history.plant if options else plant_of(calibration={"plain": True})
    found = outlook_after(replace(history, plant=plant), 10, **options)
    members = found.ahead.run.members
    assert not found.ensemble.factors and not members.inputs.factors and not members.readings


@pytest.mark.parametrize("unmeasured", [(), ("effluent.tn",), ("effluent.no3",)])
def test_total_nitrogen_covers_its_parts_even_if_the_lab_says_otherwise(history, unmeasured):
    found = outlook_after(without(changed(history, "effluent.no3", range(70), 1.6), *unmeasured), 20)
    views = [found.model.get, lambda x: found.issued[x].model, lambda x: found.hourly(x)[:, 1]]
    for view in *views, lambda x: found.daily(x)[:, P50]:
        organic = view("effluent.tn") - view("effluent.no3") - view("effluent.nh4")
        assert organic.min() > (0.3 if unmeasured else -1e-9)


def test_measured_wasting_goes_on_although_the_file_gives_a_rule(history):
    ruled = plant_of(pumps={"was": {"flow": None, "sludge_age": 4}})
    found = outlook_after(replace(history, plant=ruled), 20)
    course = found.future(more=["plant.sludge_age"]).run.course
    assert np.median(course.signals["plant.sludge_age"]) > 8 and np.isfinite(found.inputs.series["was.flow"]).all()


def test_neither_a_detection_limit_nor_a_grab_samples_hour_is_a_finding(history):
    tss = history["effluent.tss"]
    limited = replace(tss, value=0 * tss.value + 50, censored=tss.censored - 1)
    probe = history["aerobic.nh4"]
    at_dawn = probe[np.arange(len(probe)) % 96 == np.argmin(probe.value[96:192])]
    signals = history.signals | {"effluent.tss": limited, "aerobic.nh4": at_dawn}
    assert not [x for x in outlook_after(replace(history, signals=signals), 20).findings if "cannot follow" in x.text]


def test_a_late_result_does_not_undo_a_leap(history):
    now = START + 10 * DAY
    cycle = Cycle(Simulator(history.plant), without(history, *history.outputs).as_of(now))
    twin = cycle.advance(Checkpoint(WORLD.first, WORLD.first), WORLD.first + timedelta(10))
    twin = cycle.adopt(twin, Attempt(now, "errors", "accepted", "", {"mu_A": 0.3}, (now - 2 * DAY, now)))
    twin = cycle.advance(twin, twin.day, changed=now - 4 * DAY)
    assert np.exp(twin.ensembles[twin.day].learnt["mu_A"][0]) == pytest.approx(0.3 / 0.5)


@pytest.mark.parametrize(("metered", "transfer"), [(1.4, 1 / 1.4), (0.2, 2)], ids=["fouled", "one lane of five"])
def test_metered_air_tells_of_the_diffusers_and_not_of_the_biology(history, metered, transfer):
    plain = outlook_after(history, 14)
    air = np.median(plain.future(more=["aerobic.airflow"]).run.course.signals["aerobic.airflow"])
    meter = series(history.plant, {"aerobic.airflow": np.full(70, metered * air)}, DAY, START).signals
    found = outlook_after(replace(history, signals=history.signals | meter), 14)
    energies = (np.median(x.future(more=[ENERGY]).run.course.signals[ENERGY]) for x in (found, plain))
    assert next(energies) * transfer == pytest.approx(next(energies), rel=0.12)
    assert found.issued["effluent.tn"].model == pytest.approx(plain.issued["effluent.tn"].model, rel=0.05)
