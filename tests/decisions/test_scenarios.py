import itertools
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from connectors.files.conventions import Conventions
from tests.support.misdescribed import SEVEN_WEEKS as WORLD
from tests.support.plants import plant_of, series
from twin.arrays import P50
from twin.cycle import Cycle
from twin.decisions.advice import advise
from twin.decisions.guards import guarded_signals, guards
from twin.decisions.scenarios import effect_on, whatif
from twin.decisions.settings import setting_now, settings_now
from twin.errors import InputError
from twin.forecast.plans import Scenario
from twin.forecast.trust import distrust_of
from twin.history.clock import DAY
from twin.history.samples import joined
from twin.replies import decisions, views
from twin.service.preview import outlook_after

RANGES = {"aerobic.oxygen": (0.4, 2.5), "internal.ratio": (0.5, 4), "was.flow": (80, 350)}


def test_no_change_changes_nothing(outlook):
    found = whatif(outlook, Scenario())
    assert found.scenario.quantiles["effluent.nh4"] == pytest.approx(found.baseline.quantiles["effluent.nh4"])
    assert found.scenario.energy == found.baseline.energy and found.effect["effluent.tn"] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("scenario", "signal"),
    [
        (Scenario({"aerobic.oxygen": 0.3}), "effluent.nh4"),
        (Scenario({"was.flow": 600}), "effluent.nh4"),
        (Scenario({"influent.temperature": 8}), "effluent.nh4"),
        (Scenario({"aerobic.in_service": 0.5}), "effluent.nh4"),
        (Scenario({"internal.flow": 0}), "effluent.no3"),
        (Scenario({"clarifier.in_service": 0.4}), "effluent.tss"),
        (Scenario(load=1.6), "effluent.tn"),
        (Scenario(storm=3), "effluent.tss"),
    ],
)
def test_each_change_worsens_what_it_should(outlook, scenario, signal):
    futures = outlook.ahead, outlook.future(scenario)
    before, after = (outlook.daily(signal, future)[:, P50] for future in futures)
    assert (after / before).max() > 1.2
    nh4, no3, tn = (outlook.daily(f"effluent.{name}", futures[1])[:, P50] for name in ("nh4", "no3", "tn"))
    assert np.all(tn >= nh4 + no3 - 1e-9)


def test_a_kinetic_parameter_is_no_setting(outlook):
    with pytest.raises(InputError, match="no setting"):
        whatif(outlook, Scenario({"mu_A": 1}))


def test_four_in_five_true_effects_lie_in_their_bands(outlook):
    base, inside = WORLD.future({}, 7), []
    changes = [("aerobic.oxygen", "effluent.nh4"), ("internal.ratio", "effluent.tn"), ("was.flow", "aerobic.tss")]
    for (name, answering), factor in itertools.product(changes, (0.5, 1.6)):
        settings = {name: factor * WORLD.today[name]}
        true, runs = WORLD.future(settings, 7), (outlook.ahead, outlook.future(Scenario(settings)))
        for _, signal in changes:
            low, _, high = effect_on(outlook, signal, *runs)
            inside.append(low < (effect := true[signal].mean() / base[signal].mean()) < high)
            assert (signal, factor) != (answering, 0.5) or (low > 1 if effect > 1 else high < 1)
    assert np.mean(inside) >= 0.8


def test_more_wasting_thins_the_sludge_and_goes_on_doing_so_after_the_week(outlook):
    found = whatif(outlook, Scenario({"was.flow": 2 * WORLD.today["was.flow"]}))
    before, week, settled = found.baseline.sludge["settled"], *found.scenario.sludge.values()
    assert (
        settled.mlss < week.mlss < found.baseline.sludge["week"].mlss and week.wasted > settled.wasted > before.wasted
    )
    assert settled.sludge_age / before.sludge_age == pytest.approx(0.52, abs=0.05)


def test_a_drained_tank_thickens_the_rest_and_the_breach_is_foreseen(outlook):
    found = whatif(outlook, Scenario({"anoxic.in_service": 0.3, "aerobic.in_service": 0.3}))
    before, after = WORLD.future({"in_service": [1, 0.3]}, 7)["aerobic.tss"][:, -1]
    thickening = found.scenario.sludge["week"].mlss / found.baseline.sludge["week"].mlss
    assert thickening > 1.1 and thickening == pytest.approx(after / before, rel=0.15)
    assert found.scenario.later["effluent.nh4"] > 0.8 > 0.3 > found.baseline.later["effluent.nh4"]


def test_advice_is_a_step_that_saves_energy_and_keeps_the_permit_on_the_true_plant(outlook):
    found = advise(outlook, RANGES, 0.2)
    before, after = WORLD.future({}), WORLD.future(found.advised.settings)
    saved = 1 - after["energy"].mean() / before["energy"].mean()
    assert found.safe and found.verdict == "save" and found.study.days >= 84
    assert saved > 0 and decisions.advice(found)["saving"] == pytest.approx(saved, abs=0.03)
    assert np.mean(after["effluent.nh4"] > 3) < 0.1 and np.mean(after["effluent.tn"] > 18) < 0.1
    assert "effluent ammonium" in found.watch[0]
    assert 7 <= (found.ask_again - outlook.today).days <= 28


def test_where_no_step_is_safe_it_says_to_keep_todays_settings(outlook):
    found = advise(outlook, {"aerobic.oxygen": (0.05, 0.1)}, 0.2)
    assert found.verdict == "keep" and found.advised == found.current and "No setting" in found.warnings[0]
    assert decisions.advice(found)["summary"].startswith("Keep today's")


def test_a_week_without_a_sample_does_not_count_as_kept(tmp_path):
    plant = plant_of(units={"aerobic": {"volume": 3600}}, limits={"effluent.tss": {"max": 2, "period": "week"}})
    lab, online = WORLD.write(tmp_path)
    pd.read_csv(lab)[::21].to_csv(lab, index=False)
    found = advise(outlook_after(plant, [lab, online], Conventions(), print), {"was.flow": (150, 151)}, 0.5)
    assert found.current.risks["effluent.tss"] > 0.95


def test_the_sludge_age_guard_is_the_design_rule(outlook):
    """ATV-DVWK-A 131 asks for 8.2 aerobic days at 10 °C with a safety factor of 1.45, and 10 with one of 1.8."""
    cold = outlook.future(Scenario({"influent.temperature": 10, "was.flow": 400}), 28, guarded_signals(outlook.plant))
    guard = next(guards(cold.run.course))
    assert guard.name == "aerobic sludge age" and 8.2 < guard.limit < 10 and guard.use > 2


def with_signals(outlook, plant, signals):
    known = replace(outlook.known, plant=plant, signals=outlook.known.signals | signals, now=outlook.now)
    return Cycle(outlook.simulator, known).forecast(outlook.checkpoint, outlook.now)


def planned(outlook, name, values):
    return with_signals(
        outlook,
        outlook.plant,
        {name: joined([outlook.known[name], series(outlook.plant, {name: values}, DAY, outlook.now)[name]])},
    )


def setting_ahead(outlook, name):
    """At noon on each of four weeks' days."""
    inputs = outlook.future(days=28).run.members.inputs
    return np.interp(outlook.now / DAY + np.arange(28) + 0.5, inputs.times, inputs.series[name])


def test_a_plan_and_the_same_what_if_have_the_same_paths(outlook):
    plan = planned(outlook, "aerobic.in_service", [1] + [0.3] * 9)
    asked = outlook.future(Scenario({"aerobic.in_service": 0.3}, start=outlook.days[1]))
    for name in "effluent.nh4", "effluent.tn":
        assert plan.ahead.paths[name] == pytest.approx(asked.paths[name])
    assert plan.permit_risks.daily_risks("effluent.nh4").max() > 0.8


def test_a_planned_outage_lasts_through_the_season(outlook):
    shares = setting_ahead(planned(outlook, "aerobic.in_service", [1] * 5 + [0.5]), "aerobic.in_service")
    assert list(shares) == [1] * 5 + [0.5] * 23


def test_a_planned_pause_ends_when_the_plan_says(outlook):
    flows = setting_ahead(planned(outlook, "was.flow", [180] * 6 + [0] + [180] * 10), "was.flow")
    assert list(flows) == [180] * 6 + [0] + [180] * 21


def test_a_what_if_starts_from_the_forecast_itself(outlook):
    found = whatif(outlook, Scenario({"was.flow": 200})).baseline
    assert found.quantiles["effluent.nh4"] == pytest.approx(outlook.daily("effluent.nh4"), rel=1e-3)
    assert found.risks["effluent.tn"] == pytest.approx(outlook.permit_risks.daily_risks("effluent.tn"), abs=0.011)


def test_the_members_run_on_into_the_season(outlook):
    yearly = with_signals(outlook, plant_of(limits={"effluent.tn": {"max": 15, "period": "year"}}), {})
    days = (date(outlook.today.year + 1, 1, 1) - outlook.today).days
    temperatures = yearly.ahead.run.members.inputs.series["influent.temperature"]
    assert (
        yearly.ahead.paths["effluent.tn"].shape[1] == days
        and temperatures[:, -1].std() > 0.5 > temperatures[:, 9].std()
    )


@pytest.mark.parametrize("signal", ["aerobic.nh4", "effluent.no3", "influent.flow"])
def test_a_days_forecast_is_the_mean_of_its_hours(outlook, signal):
    assert outlook.hourly(signal)[23:-1, 1].reshape(6, 24).mean(axis=1) == pytest.approx(outlook.daily(signal)[1:, P50])


def test_the_clarifiers_guard_is_its_state_point_at_the_peak_hour(outlook):
    def peak(scenario):
        return list(guards(outlook.future(scenario, more=guarded_signals(outlook.plant)).run.course))[-1]

    usual, storm, bulking = map(peak, (Scenario(), Scenario(storm=3), Scenario({"clarifier.svi": 300})))
    assert "clarifier" in usual.name and usual.use < 1 < storm.use and bulking.use > 2 * usual.use


def test_no_step_is_safe_from_a_setting_that_is_not_known(outlook):
    found = advise(outlook, {"internal.flow": (29990, 30000)}, 0.5)
    assert found.verdict != "save" and "stands now is not known" in " ".join(found.warnings)


def test_an_unmeasured_signal_has_not_earned_trust(outlook):
    assert "too few" in distrust_of(outlook, "anoxic.nh4").reason and not distrust_of(outlook, "effluent.tn").reason


def test_the_labs_bod_is_a_finding_and_shows_as_a_reading_factor(outlook):
    found = {x.subject: x for x in outlook.findings}["reading of effluent.bod"]
    assert found.low < 2.2 and found.high > 1.8 and "higher" in found.text
    assert views.track(outlook, "effluent.bod")["reading_factor"] == pytest.approx(2, rel=0.2)


def test_a_lab_signal_keeps_its_daily_band_in_every_hour(outlook):
    low, median, high = outlook.hourly("effluent.tn")[23:47].T
    day = outlook.daily("effluent.tn")[1]
    assert (high - low) / median == pytest.approx(np.full(24, (day[94] - day[4]) / day[P50]), rel=0.05)


def test_the_hourly_forecast_starts_at_the_probe_and_keeps_its_daily_rhythm(outlook):
    low, median, high = outlook.hourly("aerobic.nh4").T
    readings = outlook.known["aerobic.nh4"].value
    usual = np.median(readings[-7 * 96 :].reshape(7, 96), axis=0)[::4]
    assert median[0] == pytest.approx(readings[-1], abs=0.3) and np.all(low <= median) and np.all(median <= high)
    assert np.corrcoef(median[23:47], usual)[0, 1] > 0.9


def test_a_washout_is_called_unsafe_and_a_slip_of_the_unit_is_questioned(outlook):
    assert not whatif(outlook, Scenario({"aerobic.oxygen": 2.2})).doubts
    slip, unsafe = whatif(outlook, Scenario({"was.flow": 8 * WORLD.today["was.flow"]})).doubts
    assert "8 times the present WAS flow" in slip and "aerobic sludge age" in unsafe
    assert "A ratio of 1 is 100 %" in whatif(outlook, Scenario({"internal.ratio": 18})).doubts[0]


def test_a_measured_flow_takes_the_place_of_the_files_ratio(tmp_path):
    plant = plant_of()
    days = "".join(f"2024-01-{day:02},10000,3000\n" for day in range(1, 6))
    (tmp_path / "log.csv").write_text("time,influent.flow,ras.flow\n" + days)
    found = outlook_after(plant, [tmp_path / "log.csv"], Conventions(), print)
    assert {"ras.flow", "ras.ratio"} & set(settings_now(found)) == {"ras.flow"}
    assert setting_now(found, "ras.ratio") == pytest.approx(0.3, rel=0.01) != plant.values["ras.ratio"]
