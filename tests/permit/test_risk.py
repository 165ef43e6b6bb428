from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.permits import compliance_of, days, permitted
from twin.arrays import LEVELS
from twin.permit.risk import PermitRisks
from twin.permit.warned import warned

TN = "effluent.tn"
FLOWS = {"influent.flow": np.full((990, 400), 2000.0)}
NOISE = np.random.default_rng(0).standard_normal((990, 400))


def permit_risks(rule, today, results, mean, spread, **more):
    compliance = compliance_of(permitted({TN: rule}), today, {TN: results, **more} if results else {})
    return PermitRisks(compliance, FLOWS | {TN: mean + spread * NOISE}, 7, {})


def closing(found):
    rule = found.compliance.history.plant.rules[0]
    return found.bound_risks(rule)["max"]


@pytest.mark.parametrize(
    ("rule", "risk"),
    [
        ({"max": 8}, 0.2),
        ({"min": 1}, 0.1),
        ({"load": 14}, 0.3),
        ({"max": 8, "average_days": 2}, 0.6),
        ({"max": 9, "min": 1}, 0.2),
        ([9, {"min": 1}], 0.2),
        ({"max": 8, "months": [7]}, 0),
    ],
)
def test_a_days_risk(rule, risk):
    """Today is uniform from 0 to 10 g/m³ at 2000 m³/d, and yesterday was 12."""
    compliance = compliance_of(permitted({TN: rule}), "2024-01-02", {TN: days("2024-01-01", [12])})
    found = PermitRisks(compliance, FLOWS | {TN: np.tile(10 * LEVELS[:, None], (10, 400))}, 7, {})
    assert found.daily_risks(TN)[0] == pytest.approx(risk, abs=0.025)


def test_a_year_sees_all_its_days_and_a_month_only_its_own():
    year = days("2023-01-02", [22.35] * 125 + [13] * 240)
    assert permit_risks({"max": 15, "average_days": 365}, "2024-01-02", year, 13, 1).daily_risks(TN).min() > 0.95
    month = {"max": 30, "period": "month"}
    assert closing(permit_risks(month, "2024-06-21", days("2024-05-01", [10] * 31 + [42] * 20), 38, 3)) > 0.95
    assert closing(permit_risks(month, "2024-06-26", days("2024-05-01", [45] * 31 + [15] * 25), 15, 3)) < 0.05


def test_a_rule_without_results_is_unknown():
    assert np.isnan(closing(permit_risks({"max": 30, "period": "month"}, "2024-06-21", {}, 10, 1)))


def test_a_daily_limit_has_one_risk_on_every_page():
    found = permit_risks({"max": 10}, "2024-06-21", days("2024-06-01", [8] * 20), 8 + np.arange(400) / 4, 1)
    assert closing(found) == found.daily_risks(TN).max() > found.daily_risks(TN)[0]


def test_few_samples_leave_a_month_more_to_chance():
    noise, rule = 10 + 3 * np.random.default_rng(0).standard_normal(366), {"max": 11.5, "period": "month"}
    daily, weekly = (
        closing(
            permit_risks(
                rule,
                "2024-06-01",
                days("2023-06-01", noise[::n] + 10 - noise[::n][-max(30 // n, 5) :].mean(), n),
                10,
                3,
            )
        )
        for n in (1, 7)
    )
    assert weekly > daily + 0.05


def test_a_spot_sample_meets_the_days_worst_hour():
    probe = {
        (day, hour): 12 if hour == 8 else 228 / 23 - 2 for day in days("2024-01-01", range(9)) for hour in range(24)
    }
    mean, spot = (
        permit_risks({"max": 10, "spot": x}, "2024-01-10", probe, 8, 0.5).daily_risks(TN)[0] for x in (False, True)
    )
    assert mean < 0.05 and spot > 0.95


def test_warnings_are_counted_once_for_each_day():
    compliance = compliance_of(permitted({TN: 10}), "2024-01-08", {TN: days("2024-01-01", [5, 5, 12, 5, 12, 5, 5])})
    risks = {2: [0.1, 0.3], 3: [0.9, 0.1], 4: [0.1, 0.1], 5: [0.1, 0.2], 6: [0.4, 0.0]}
    issued = {(date(2023, 12, 31) + timedelta(day)).toordinal(): np.array(x) for day, x in risks.items()}
    found = warned(compliance, compliance.history.plant.rules[0], issued, 0.2)
    assert (found.windows, found.foreseen, found.missed, found.false_alarms, found.days_of_warning) == (6, 1, 1, 1, 1)
    assert found.brier[0] == pytest.approx((0.01 * 4 + 0.49 + 0.81 * 2 + 0.04 + 0.16) / 10)


def test_no_sample_is_expected_on_a_weekday_that_never_has_one():
    results = {day: 10 for day in days("2024-04-01", range(68)) if day.weekday() in (0, 2, 4)} | {date(2024, 6, 7): 130}
    assert closing(permit_risks({"max": 45, "period": "week"}, "2024-06-08", results, 10, 1)) == 0.99


def test_a_removal_has_no_risk_while_the_influent_has_no_result():
    found = permit_risks({"max": 10, "removal": 70, "period": "month"}, "2024-01-10", days("2024-01-01", [8] * 9), 8, 1)
    found = replace(found, paths={**found.paths, "influent.tn": 45 + NOISE})
    risks = found.bound_risks(found.compliance.history.plant.rules[0])
    assert risks["max"] == 0 and np.isnan(risks["removal"])
