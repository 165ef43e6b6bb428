"""Worked examples of five permits, by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.stats import binom

from tests.support.permits import MGD, compliance_of, days, history_with, permitted
from tests.support.plants import probe
from twin.errors import InputError
from twin.history.clock import DAY, start_of
from twin.history.samples import Samples
from twin.permit.standing import Compliance
from twin.permit.verdicts import allowance
from twin.replies import permit

BOD, NH4, TN, WARMTH = "effluent.bod", "effluent.nh4", "effluent.tn", "influent.temperature"


def standing(compliance, signal, index=0):
    rule = compliance.history.plant.limits[signal][index]
    return {x.bound.kind: x for x in compliance.standings(rule, compliance.present_window(rule))}


def near(*values):
    return pytest.approx(values, rel=2e-3)


def test_a_us_month_of_concentration_load_and_removal():
    flows = days("2024-06-03", MGD * np.array([1.8, 2.0, 1.9, 2.4, 1.9]), 4)
    results = days("2024-05-30", [99, 28, 35, 31, 38, 33], 4)
    probe = {(date(2024, 6, 4), hour): 5 for hour in range(24)}
    signals = {BOD: results | probe, "effluent.flow": flows, "influent.bod": days("2024-06-02", [190, 196], 7)}
    compliance = compliance_of(permitted("US", timezone="America/New_York"), "2024-06-21", signals)
    most, load, removal = standing(compliance, BOD).values()
    assert (most.value, load.value, removal.value) == near(33.0, 556.1, 82.9)
    assert (most.room, load.room, removal.may_average, removal.room) == near(24.0, 387.7, 20.85, 89.2)
    assert [(x.kept, x.results) for x in (most, load, removal)] == [(False, 5)] * 3
    week, flow = standing(compliance, BOD, 1)["max"], standing(compliance, "effluent.flow")["max"]
    assert [date.fromordinal(x) for x in week.window] == [date(2024, 6, 16), date(2024, 6, 22)]
    assert (flow.value, flow.room) == near(2.0, 3.5) and standing(compliance, NH4)["max"].kept is None
    assert not compliance.breaches


def test_a_yearly_mass():
    signals = {TN: days("2023-06-09", [10] * 358), "influent.flow": days("2023-06-09", [108 * 45.359237] * 358)}
    found = standing(compliance_of(permitted("US"), "2024-06-01", signals), TN)["load"]
    assert (found.value, found.may_average) == near(38_664, 190.9) and found.kept


@pytest.mark.parametrize(("inlet", "kept"), [(53, False), (60, True), (None, None)])
def test_a_european_year_by_either_bound(inlet, kept):
    months = [date(2023, month, 15) for month in range(1, 10)]
    signals = {TN: dict(zip(months, [13, 14, 12, 11, 10, 9, 9, 10, 11]))}
    signals |= {"influent.tn": dict.fromkeys(months, inlet)} if inlet else {}
    most, removal = standing(compliance_of(permitted("EU"), "2023-10-01", signals), TN).values()
    assert (most.value, most.room) == near(11.0, 7.03) and most.kept is removal.kept is kept
    assert inlet != 53 or (removal.value, removal.may_average) == near(79.2, 9.41)


def test_a_sample_fails_only_if_its_removal_does_too():
    signals = {
        "effluent.cod": days("2023-01-10", [130, 130, 130, 90], 30),
        "influent.cod": days("2023-01-10", [600, 400], 30),
    }
    compliance = compliance_of(permitted("EU"), "2023-05-01", signals)
    found = standing(compliance, "effluent.cod")["max"]
    assert (found.failures, found.allowed, found.kept) == (2, 1, False)
    assert not compliance.breaches  # twelve samples by the year's end may have two


@pytest.mark.parametrize(("more", "room", "kept"), [([], 10, True), ([7], 20, True), ([11], 10, False)])
def test_four_of_the_last_five_warm_samples(more, room, kept):
    values, warmth = [3, 12, 14, 4, 6, 5, *more], [15, 13, 10, 12, 14, 16, 16]
    grabs = {(day, 9): x for day, x in days("2022-01-10", values, 100).items()}
    compliance = compliance_of(
        permitted("Germany"), "2023-09-10", {NH4: grabs, WARMTH: days("2022-01-10", warmth, 100)}
    )
    found = standing(compliance, NH4)["max"]
    assert (found.results, found.room, found.kept, bool(compliance.breaches)) == (5, room, kept, not kept)


@pytest.mark.parametrize(("passed", "room"), [(0, 5), (1, 5), (2, 20)])
def test_the_look_up_table_over_twelve_months(passed, room):
    values = [2, 3, 6, 2, 1, 1, 2, 4, 7, 3, 2, 4, *[1] * passed]
    grabs = {(date(2023 + i // 12, i % 12 + 1, 15), 9): x for i, x in enumerate(values)}
    found = standing(
        compliance_of(permitted("England"), f"2024-0{1 + passed}-{14 if passed else 1:02}", {NH4: grabs}), NH4
    )["max"]
    assert (found.room, found.kept, found.allowed) == (room, True, 2)
    assert passed or (found.results, found.failures, found.value) == (12, 2, 4)


def test_the_table_is_the_binomial_one():
    counts = np.setdiff1d(np.arange(4, 500), [351])
    assert list(allowance(permitted("England").rules[0], counts)) == list(binom.ppf(0.95, counts, 0.05))


def test_a_daily_limit_that_depends_on_the_temperature():
    today = {(date(2024, 3, 4), hour / 4): 5.8 for hour in range(64)}
    signals = {
        NH4: days("2024-03-01", [6.5] * 3) | today,
        WARMTH: days("2024-03-01", [11.5, 12, 12.5]) | dict.fromkeys(today, 13),
    }
    compliance = compliance_of(permitted("China"), "2024-03-04", signals, hour=16)
    assert [date.fromordinal(x.day).day for x in compliance.breaches] == [3]
    assert standing(compliance, NH4, 1)["max"].room == pytest.approx(3.4)
    earlier = permit.periods(compliance, date(2024, 3, 1), date(2024, 3, 3))["rules"]
    assert [(x["limit"], x["kept"]) for x in earlier] == [(8, True)] * 3 + [(5, False)]


def test_a_rule_keeps_to_its_season():
    compliance = compliance_of(permitted("US"), "2024-06-02", {NH4: days("2024-04-01", [3] * 61)})
    found = permit.periods(compliance, date(2024, 4, 30), date(2024, 5, 1))["rules"]
    assert [(x["limit"], x["first"][5:], x["kept"]) for x in found if x["results"] and x["limit"] < 9] == [
        (2, "05-01", False),
        (4, "04-01", True),
        (4, "05-01", True),
    ]
    assert [x.standing.bound.limit for x in compliance.breaches] == [2]


def test_inorganic_nitrogen_is_the_sum_of_its_parts():
    signals = {NH4: days("2024-01-01", [2, 9, 1]), "effluent.no3": days("2024-01-01", [8, 10])}
    (breach,) = compliance_of(permitted({"effluent.tin": 18}), "2024-01-04", signals).breaches
    assert (breach.standing.value, breach.lasting) == (19, True)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"max": 1, "period": "month", "average_days": 3}, "both average_days and period"),
        ({"max": 1, "either": True}, "either with one bound"),
        ([1, {"max": 1, "allowed": 1}], "allowed without a window"),
        ({"max": 1, "period": "monthly"}, "'month'"),
        ([{"max": 1, "monts": [1]}], 'Did you mean "months"'),
        ({"max": 1, "months": [13]}, "12"),
        ({"load": 1, "unit": "MGD"}, "no unit of a load"),
        ({"max": 1, "unit": "lb/d"}, "not a unit of nh4"),
        ({"removal": 0.85}, "such as 85"),
        ({"max": 1, "when": "temperature = 12"}, "should look like"),
        ({"max": 1, "when": "influent.temperatur > 12"}, "influent.temperature"),
        ({"max": 1, "when": "influent.temperature > 54"}, "54 °F"),
        ({"max": 1, "when": "influent.temperature > 12 MGD"}, "not a unit of temperature"),
        ([], "effluent.nh4"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(rule, cause):
    with pytest.raises(InputError, match=f"(?=.*limits.*nh4).*{cause}"):
        permitted({NH4: rule})


def hourly(first, count, value):
    return {(day, hour): value(hour) for day in days(first, range(count)) for hour in range(24)}


def test_a_lone_reading_in_a_probes_outage_is_no_lab_result():
    readings = hourly("2024-06-01", 10, lambda _: 8) | hourly("2024-06-14", 17, lambda _: 8)
    readings[date(2024, 6, 12), 10] = 1
    (breach,) = compliance_of(permitted({NH4: {"max": 4, "period": "month"}}), "2024-07-02", {NH4: readings}).breaches
    assert breach.standing.value == pytest.approx((27 * 8 + 1) / 28)
    back = hourly("2024-06-01", 5, lambda _: 2) | {(date(2024, 6, 8), 9): 4.5}
    assert not compliance_of(permitted({NH4: 4}), "2024-06-08", {NH4: back}, hour=10).breaches


def test_a_storm_that_is_logged_densely_counts_for_its_hours():
    storm = {(date(2024, 6, 1), 12 + minute / 60): 40000 for minute in range(120)}
    flows = hourly("2024-06-01", 2, lambda _: 10000) | storm
    compliance = compliance_of(permitted({"effluent.flow": 20000}), "2024-06-03", {"effluent.flow": flows})
    found = permit.periods(compliance, date(2024, 6, 1), date(2024, 6, 2))["rules"]
    assert [x["value"] for x in found] == [(22 * 10000 + 2 * 40000) / 24, 10000]


def test_a_yearly_mass_adds_up_its_season_alone():
    rule = {"load": 20000, "unit": "kg/yr", "period": "year", "months": [5, 6, 7, 8, 9, 10]}
    signals = {TN: days("2024-01-01", [10] * 305), "influent.flow": days("2024-01-01", [10000] * 305)}
    assert standing(compliance_of(permitted({TN: rule}), "2024-11-01", signals), TN)["load"].value == pytest.approx(
        184 * 100
    )


def test_a_planned_flow_is_no_result():
    plant = permitted({"effluent.flow": 20000})
    history = history_with(plant, {"influent.flow": hourly("2024-06-01", 3, lambda _: 10000)})
    day = np.array([start_of(date(2024, 6, 3), plant.zone)])
    plan = Samples.planned(plant, probe("influent.flow"), day, np.array([30000]), np.array([True]), day - DAY)
    compliance = Compliance(replace(history, plans={"influent.flow": plan}).as_of(now := day[0] + DAY + 1), now)
    assert [x["value"] for x in permit.periods(compliance, date(2024, 6, 3), date(2024, 6, 3))["rules"]] == [10000]


def test_the_room_of_a_weeks_last_sample_and_a_breach_of_two_bounds():
    results = {day: 10 for day in days("2024-04-01", range(66)) if day.weekday() in (0, 2, 4)}
    plant, flows = permitted({BOD: {"max": 45, "load": 400, "period": "week"}}), days("2024-04-01", [10000] * 70)
    compliance = compliance_of(plant, "2024-06-07", {BOD: results, "effluent.flow": flows})
    note = permit.periods(compliance, date(2024, 6, 7), date(2024, 6, 7))["rules"][0]["note"]
    assert note == "The remaining 2 days may average 132 g/m³. With one more sample, as usual, that is 115 g/m³."
    compliance = compliance_of(plant, "2024-06-10", {BOD: results | {date(2024, 6, 7): 130}, "effluent.flow": flows})
    assert "was 500 kg/d and 50 g/m³" in permit._breach(compliance, compliance.breaches[0])["text"]


@pytest.mark.parametrize("today", ["2024-07-02", "2024-07-05", "2024-07-20"])
def test_the_grab_samples_that_follow_a_probe_all_count(today):
    grabs = {(day, 9): x for day, x in days("2024-06-06", [9, 9, 9, 1, 1, 1, 1], 7).items()}
    compliance = compliance_of(
        permitted({NH4: {"max": 4, "period": "month"}}), today, {NH4: hourly("2024-04-01", 61, lambda _: 2) | grabs}
    )
    (june,) = permit.periods(compliance, date(2024, 6, 29), date(2024, 6, 29))["rules"]
    assert (june["results"], june["value"], june["kept"]) == (4, 7, False)


def test_a_flow_that_is_held_counts_until_the_next_reading():
    flows = {(date(2024, 6, 1), hour): x for hour, x in ((0, 10000), (12, 40000), (14, 10000), (54, 9000))}
    plant = permitted({"effluent.flow": 20000}, signals={"effluent.flow": {"between": "hold"}})
    found = permit.periods(
        compliance_of(plant, "2024-06-04", {"effluent.flow": flows}), date(2024, 6, 1), date(2024, 6, 2)
    )
    assert [x["value"] for x in found["rules"]] == [(22 * 10000 + 2 * 40000) / 24, 10000]


def test_results_that_are_still_at_the_lab_can_make_up_for_a_month():
    plant = permitted({BOD: {"max": 30, "period": "month"}}, signals={BOD: {"delay_days": 5}})
    compliance = compliance_of(plant, "2024-06-29", {BOD: days("2024-04-01", [20] * 61 + [33] * 23)})
    (june,) = permit.periods(compliance, date(2024, 6, 29), date(2024, 6, 29))["rules"]
    assert june["note"] == f"The results still to come may average {(30 * 30 - 23 * 33) / 7:.3g} g/m³."


def test_a_week_that_its_usual_samples_cannot_save():
    results = {day: 10 for day in days("2024-04-01", range(63)) if day.weekday() in (0, 2)} | {date(2024, 6, 3): 95}
    compliance = compliance_of(permitted({BOD: {"max": 45, "period": "week"}}), "2024-06-04", {BOD: results})
    (week,) = permit.periods(compliance, date(2024, 6, 4), date(2024, 6, 4))["rules"]
    assert week["note"].startswith("With one more sample, as usual, it cannot be kept.")


def test_a_condition_in_fahrenheit():
    signals = {NH4: days("2024-06-01", [6, 6]), "influent.temperature": days("2024-06-01", [12.1, 12.3])}
    compliance = compliance_of(
        permitted({NH4: {"max": 2, "when": "influent.temperature > 54 °F"}}), "2024-06-03", signals
    )
    assert [date.fromordinal(x.day).day for x in compliance.breaches] == [2]
