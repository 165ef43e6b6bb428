"""Each value has its instrument, and is judged and used as that instrument's."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.support.plants import NEW_YEAR, SMALL, START, history_of, plant_of
from twin.cycle import Cycle
from twin.errors import InputError
from twin.forecast.checkpoint import Checkpoint
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR
from twin.influent.drive import whole_drive
from twin.permit.standing import Compliance
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled

NH4, QUARTERS = "effluent.nh4", np.arange(96 * 12) * 900
NOISE = np.random.default_rng(0).normal(0, 0.03, len(QUARTERS))
BOTH = {NH4: [{"tag": "AIT", "sample": "probe", "unit": "ug/L"}, {"tag": "Lab", "sample": "grab", "delay_days": 2}]}


def column(name, seconds, values):
    return pd.DataFrame({"time": pd.to_datetime(START + np.asarray(seconds), unit="s"), name: values}).to_csv(
        index=False, date_format="%Y-%m-%d %H:%M"
    )


def daily(name, values):
    return f"time,{name}\n" + "".join(f"2024-01-{i + 1:02},{x}\n" for i, x in enumerate(values))


@pytest.fixture
def read(tmp_path):
    def history(*texts, plant=None, **tables):
        for i, text in enumerate(texts):
            (tmp_path / f"{i}.csv").write_text(text)
        return history_of(plant or plant_of(**tables), *(tmp_path / f"{i}.csv" for i in range(len(texts))))

    return history


def kinds(history, signal=NH4):
    return {x.label: len(samples) for x, samples in history.instruments(signal).items()}


def breaches(history, day):
    compliance = Compliance(checked(history)[0].as_of(START + day * DAY), START + day * DAY)
    return {date.fromordinal(x.day).day: round(x.standing.value, 2) for x in compliance.breaches}


def simulated(history, signal):
    simulator, drive = Simulator(history.plant), whole_drive(checked(history)[0].whole())[0]
    return simulator.run(settled(simulator).state, drive.inputs({}), [signal]).signals[signal][0, -96:].mean()


@pytest.mark.parametrize(
    ("hours", "kind"),
    [
        (np.arange(48), "probe"),
        (np.append(np.arange(48), 2000 + np.arange(5)), "probe"),
        (8 + 24 * np.arange(5), "grab"),
        ([8], "grab"),
        ([8, 9, 10, 11, 12, 13, 80, 152, 224], "grab"),
    ],
    ids=["hourly", "with a long outage", "each morning", "alone", "six on one day"],
)
def test_a_timed_column_shows_its_kind_in_its_spacing(read, hours, kind):
    assert kinds(read(column(NH4, HOUR * np.array(hours), 1.0))) == {kind: len(hours)}


def test_a_row_goes_before_the_plant_file_and_that_before_the_spacing(read):
    rows = f"time,signal,value,sample\n2024-01-01 08:00,{NH4},1,\n2024-01-01 08:05,{NH4},2,\n2024-01-01 08:05,{NH4},3,"
    assert kinds(read(rows + "Probe", signals={NH4: {"sample": "grab"}})) == {"grab": 2, "probe": 1}
    with pytest.raises(Exception, match=r'line 4: "grabs" is no kind of sample'):
        read(rows.replace("1,\n", "1,probe\n") + "grabs")


def test_each_instrument_has_its_own_series_unit_and_delay(read):
    history = read("time,AIT,Lab\n2024-01-01 08:00,1500,2\n", signals=BOTH)
    grab, probe = history.instruments(NH4).values()
    assert (probe.value[0], grab.value[0]) == (1.5, 2) and grab.known[0] - probe.known[0] == pytest.approx(2 * DAY)
    two = {NH4: [{"tag": "A", "sample": "probe"}, {"tag": "B", "sample": "probe"}]}
    assert kinds(read("time,A,B\n2024-01-01 08:00,1,2\n", signals=two)) == {"probe": 1, "probe B": 1}
    with pytest.raises(InputError, match="cannot be told apart"):
        plant_of(signals={NH4: [{"delay_days": 1}, {"delay_days": 2}]})


@pytest.mark.parametrize("scale", [None, [0, 20]])
def test_a_probe_at_the_top_of_its_scale_says_at_least_and_the_breach_stands(read, scale):
    values = np.minimum(1 + NOISE + np.maximum(QUARTERS - 9.5 * DAY, 0) / HOUR * 2, 20.02)
    history = read(column(NH4, QUARTERS, values.round(2)), signals={NH4: {"range": scale}})
    sound, faults = checked(history)
    assert not faults and sound[NH4].censored[-96:].all() and breaches(history, 12)[12] == pytest.approx(20, abs=0.03)


def test_a_probe_that_freezes_at_a_usual_level_is_stuck(read):
    values = np.where(QUARTERS < 10 * DAY, 3 + np.sin(QUARTERS * 2 * np.pi / DAY) + NOISE, 3.3)
    assert [x.fault for x in checked(read(column(NH4, QUARTERS, values.round(2))))[1]] == ["stuck"]


@pytest.mark.parametrize(("signal", "usual", "result"), [(NH4, 1, 6.5), ("aerobic.oxygen", 2, 0)])
def test_a_lab_result_among_a_probes_readings_is_no_fault(read, signal, usual, result):
    probe, grab = column(signal, QUARTERS, (usual + NOISE).round(2)), column(signal, [9.5 * DAY + 300], [result])
    history = read(probe, grab, limits={NH4: {"max": 5, "spot": True}}, signals={NH4: {"range": [0, 5]}})
    assert not checked(history)[1] and breaches(history, 12) == ({10: 6.5} if signal == NH4 else {})


def test_a_probe_is_not_held_against_another_places_results(read):
    hours = HOUR * np.arange(24 * 30)
    solids = np.where(hours < 20 * DAY, 3000, 3750) + np.random.default_rng(0).normal(0, 20, len(hours))
    assert not checked(read(column("aerobic.tss", hours, solids.round()), daily("effluent.tss", [10] * 30)))[1]


@pytest.mark.parametrize(("rule", "mean"), [("limit", 51), ("half", 48), ("zero", None)])
def test_two_results_for_a_date_both_count_and_a_rule_says_what_a_non_detect_is(read, rule, mean):
    text = "time,effluent.tss\n2024-01-01,90\n2024-01-01,<12\n"
    assert breaches(read(text, limits={"effluent.tss": {"max": 45, "non_detects": rule}}), 3).get(1) == mean


def test_a_limit_is_kept_by_its_own_value_in_32_bits(read):
    assert breaches(read(daily(NH4, [1.10000002, 1.10001]), limits={NH4: 1.1}), 3).keys() == {2}


def test_a_days_mean_is_over_time_however_unevenly_it_is_logged(read):
    seconds = np.concatenate([HOUR * np.arange(12), 12 * HOUR + 60 * np.arange(120), HOUR * np.arange(14, 25)])
    history = read(
        column(NH4, seconds, np.where((seconds >= 12 * HOUR) & (seconds < 14 * HOUR), 10, 1)), limits={NH4: 1}
    )
    assert history.daily_means(NH4, START + DAY * np.arange(2))[0] == pytest.approx((22 + 2 * 10) / 24, rel=1e-4)
    assert breaches(history, 1.01) == {1: 1.75}


def test_zero_may_mean_good_but_only_if_the_plant_file_says_so(read):
    text = f"time,{NH4},Quality\n" + "".join(f"2024-01-0{i},{i},{int(i == 2)}\n" for i in range(1, 6))
    with pytest.raises(Exception, match=r"good = \[0\]"):
        read(text)
    assert list(read(text, files={"good": [0]})[NH4].value) == [1, 3, 4, 5]


LOOP = """[controllers.air]
measure = "aerobic.oxygen"\nadjust = "aerobic.kla"\nsetpoint = 2\ngain = 25\nintegral_time = 0.002\nrange = [0, 360]"""


@pytest.mark.parametrize(
    ("text", "signal", "seconds"),
    [
        (SMALL, "anoxic.oxygen", QUARTERS[:288]),
        (SMALL.replace("oxygen = 2", "kla = 150") + LOOP, "aerobic.oxygen", QUARTERS[:288]),
        (SMALL.replace("oxygen = 2", "airflow = 100000"), "aerobic.oxygen", QUARTERS[:288]),
        (SMALL, "aerobic.oxygen", [8 * HOUR]),
    ],
    ids=["without air", "under a loop", "driven by its air", "one reading by hand"],
)
def test_oxygen_that_is_no_setting_drives_nothing(read, text, signal, seconds):
    plant, flow = plant_of(text), daily("influent.flow", [10000] * 3)
    history = read(flow, column(signal, seconds, 0.3), plant=plant)
    assert simulated(history, "effluent.tn") == simulated(read(flow, plant=plant), "effluent.tn")
    assert (signal in history.outputs) == (len(seconds) > 1)


def test_a_tanks_own_temperature_drives_its_rates(read):
    def ammonium(**temperatures):
        return simulated(read(*(daily(f"{place}.temperature", [x] * 4) for place, x in temperatures.items())), NH4)

    assert ammonium(influent=20, anoxic=10, aerobic=10) == pytest.approx(ammonium(influent=10), rel=1e-3)
    assert ammonium(influent=20, aerobic=10) > 2 * ammonium(influent=20, anoxic=10)


def test_the_ensemble_learns_a_factor_for_each_instrument(read):
    simulator = Simulator(plant_of())
    true = settled(simulator, ["effluent.no3"]).signals["effluent.no3"].item()
    probe = column("effluent.no3", QUARTERS, (1.5 * true * (1 + NOISE)).round(2))
    history = read(probe, daily("effluent.no3", [true] * 12), daily("influent.flow", [10000] * 12))
    twin = Cycle(simulator, history.whole()).advance(Checkpoint(NEW_YEAR, NEW_YEAR), date(2024, 1, 13))
    by_probe, by_lab = (
        twin.ensembles[twin.day].learnt[f"reading of effluent.no3 by {x}"][0] for x in ("probe", "composite")
    )
    assert np.exp(by_probe - by_lab) == pytest.approx(1.5, rel=0.07) and abs(by_lab) < 0.1


@pytest.mark.parametrize(("meaning", "mean"), [("zero", 150), ("usual", 210)])
def test_the_plant_file_says_what_empty_days_of_wasting_mean(read, meaning, mean):
    history = read(daily("was.flow", [*([210] * 5 + [""] * 2) * 3, 210]), signals={"was.flow": {"empty": meaning}})
    assert np.nanmean(checked(history)[0].daily_means("was.flow", START + DAY * np.arange(22))) == mean
