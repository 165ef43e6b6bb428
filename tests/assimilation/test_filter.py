from datetime import timedelta

import numpy as np
import pytest

from tests.support.plants import NEW_YEAR, plant_of
from twin.assimilation.ensemble import Ensemble, unrelated, wandered
from twin.assimilation.factors import Factor, factors_of
from twin.assimilation.findings import findings, long_missed
from twin.assimilation.update import Result, informative, rescaled, updated
from twin.plant.instruments import Instrument, Kind

RANDOM = np.random.default_rng(0)


def test_the_update_is_kalmans():
    values, reads = RANDOM.normal(size=(3, 3)) @ RANDOM.normal(size=(3, 48)), RANDOM.normal(size=(2, 3))
    seen, scatters = reads @ values.mean(axis=1) + [0.3, -0.2], {"a": 0.5, "b": 0.8}
    found = updated(values, [Result(n, x, 0, row) for n, x, row in zip("ab", seen, reads @ values)], scatters, 1.0)
    prior = np.cov(values)
    gain = prior @ reads.T @ np.linalg.inv(reads @ prior @ reads.T + np.diag([0.25, 0.64]))
    assert found.mean(axis=1) == pytest.approx(values.mean(axis=1) + gain @ [0.3, -0.2])
    assert np.cov(found) == pytest.approx(prior - gain @ reads @ prior)


def test_a_wild_result_moves_the_members_no_further_than_a_large_one():
    values = RANDOM.normal(size=(1, 48))
    large, wild = (updated(values, [Result("a", x, 0, values[0])], {"a": 1.0}, 1.0).mean() for x in (4, 400))
    assert wild == pytest.approx(large)


def test_a_detection_limit_counts_only_against_members_above_it():
    below, above = (Result("a", 1.0, -1, np.full(8, x)) for x in (0.5, 1.5))
    assert [x.members[0] for x in informative([below, above])] == [1.5]


def test_the_scatter_of_a_signal_is_learnt():
    scatters, members = [{}], 0.01 * RANDOM.normal(size=48)
    for value in RANDOM.normal(0, 0.5, 2000):
        scatters.append(rescaled(scatters[-1], [Result("a", value, 0, members)]))
    assert np.mean([x["a"] for x in scatters[200:]]) == pytest.approx(0.5, rel=0.06)


def test_factors_wander_with_exactly_the_covariance_of_their_process():
    factors = [Factor("a", "passing", {}, 0.1, 3), Factor("b", "input", {}, 0.4, 100)]
    logs, kept = 0.05 * RANDOM.normal(size=(2, 48)), np.exp(-2 / np.array([3, 100]))
    found = wandered(factors, logs, 2.0, unrelated(RANDOM.normal(size=(2, 48)), logs))
    assert np.cov(found) == pytest.approx(np.outer(kept, kept) * np.cov(logs) + np.diag([0.01, 0.16] * (1 - kept**2)))


def test_a_finding_has_the_signals_label_as_text_and_says_what_to_check():
    signal = plant_of(signals={"effluent.nh4": {"label": "NH3 {lab} {0}"}}).signals["effluent.nh4"]
    text = long_missed(signal, [NEW_YEAR] * 12, np.full(12, np.log(2))).text
    assert "follow NH3 {lab} {0}, whose results have been about 100 % higher" in text and ". Check the probe" in text


@pytest.mark.parametrize(("probe", "blamed"), [(0.0, ["reading of effluent.nh4"]), (-0.25, [])])
def test_the_lab_is_not_blamed_where_a_probe_agrees_with_it(probe, blamed):
    instruments = Instrument("effluent.nh4", Kind.COMPOSITE), Instrument("aerobic.nh4", Kind.PROBE)
    factors = factors_of(plant_of(), {x.signal: x for x in instruments}, {})
    known = {"reading of effluent.nh4": (-0.3, 0.05), "reading of aerobic.nh4": (probe, 0.05)}
    learnt = {NEW_YEAR + timedelta(i): known for i in range(40)}
    assert [x.subject for x in findings(factors, learnt, Ensemble(np.ones((1, 1))))] == blamed


@pytest.mark.parametrize(("after", "told"), [((-0.2, 0.6), [np.exp(-0.5)]), ((-0.3, -0.6), [])])
def test_a_rate_is_judged_with_all_that_acts_on_it(after, told):
    # The members know mu_A / √K_NH to 5 %, which is the growth rate's form where ammonium equals K_NH.
    random, factors = np.random.default_rng(0), factors_of(plant_of(), {}, {})
    half = 0.5 * random.normal(size=48)
    growth = half / 2 + 0.05 * unrelated(random.normal(size=(1, 48)), half[None])[0]
    means = [(0.0, 0.0)] * 70 + [after] * 10
    learnt = {NEW_YEAR + timedelta(i): {"mu_A": (a, 0.25), "K_NH": (b, 0.5)} for i, (a, b) in enumerate(means)}
    found = list(findings(factors, learnt, Ensemble(np.ones((48, 1)), {"mu_A": growth, "K_NH": half})))
    assert [x.factor for x in found] == pytest.approx(told)
    assert all(x.text.startswith("Nitrifier growth has fallen by about 40 %") for x in found)
