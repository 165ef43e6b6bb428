"""The week in which something goes wrong."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.upsets import Poisoned
from twin.cycle import Cycle
from twin.history.clock import DAY, HOUR
from twin.history.samples import joined
from twin.service.alerts import past_alerts


@pytest.fixture(scope="module")
def poisoned(tmp_path_factory):
    found = Poisoned(2, tmp_path_factory.mktemp("poisoned"), lab=False, days=12)
    assert found.risk_at(found.start + HOUR) < 0.1
    return found, found.works.engine.outlook


def a_day_with(outlook, **changes):
    """The forecast at the next midnight, had these signals read so many times their values on that day."""
    history, now, signals = outlook.known, outlook.edges[1], {}
    for name, x in history.signals.items():
        factor, last = changes.get(name.replace(".", "_"), 1), x.between(now - 3 * DAY, now - 2 * DAY)
        again = replace(last, time=last.time + 2 * DAY, end=last.end + 2 * DAY, value=last.value * factor)
        signals[name] = joined([x.between(0, now - DAY), again])
    cycle = Cycle(outlook.simulator, replace(history, signals=signals, now=now))
    return cycle.forecast(cycle.advance(outlook.checkpoint, outlook.days[1]), now)


def test_a_poisoning_that_probes_show_is_foretold_told_and_let_go(poisoned):
    plant = poisoned[0]
    assert plant.risk_at(plant.passed + 6 * HOUR) > 0.8
    outlook = plant.works.engine.outlook
    assert "upset" in outlook.findings[0].text and "aerobic ammonium" in outlook.findings[0].text
    plant.risk_at(plant.start + 3 * DAY)
    outlook = plant.works.engine.outlook
    assert outlook.daily("effluent.nh4")[0, 49] > 10
    for name in "effluent.nh4", "aerobic.nh4", "effluent.tn":
        assert outlook.daily(name).max() < 1.3 * np.nanmax(outlook.measured("influent.tn"))
    assert plant.risk_at(plant.recovered + 3 * DAY) < 0.2
    assert [x["event"] for x in past_alerts(plant.works.store) if x["kind"] == "upset"] == ["end", "start"]


def test_one_wild_result_is_no_upset(poisoned):
    found = a_day_with(poisoned[1], effluent_nh4=100)
    assert not found.ensemble.upset and found.daily("effluent.nh4")[1, 49] < 1.5


def test_a_probe_that_the_lab_contradicts_is_no_upset(poisoned):
    found = a_day_with(poisoned[1], aerobic_nh4=40)
    assert not found.ensemble.upset and found.permit_risks.daily_risks("effluent.nh4").max() < 0.2


def test_a_probe_and_the_lab_that_agree_are_followed_within_a_day(poisoned):
    found = a_day_with(poisoned[1], aerobic_nh4=40, effluent_nh4=30, aerobic_no3=0.1)
    assert found.ensemble.upset and found.permit_risks.daily_risks("effluent.nh4")[0] > 0.8


def test_an_analyser_that_reads_every_two_hours_can_show_an_upset(poisoned):
    outlook = poisoned[1]
    probe = outlook.known["aerobic.nh4"]
    seldom = replace(
        outlook.known, signals=outlook.known.signals | {"aerobic.nh4": probe[probe.time % (2 * HOUR) == 0]}
    )
    found = a_day_with(
        replace(outlook, ensemble_filter=replace(outlook.ensemble_filter, known=seldom)),
        aerobic_nh4=40,
        effluent_nh4=30,
    )
    assert found.ensemble.upset.rose
