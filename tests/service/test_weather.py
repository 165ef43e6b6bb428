import json
import time

import numpy as np
import pandas as pd
import pytest

from connectors.weather import Request, WeatherSource
from tests.support.clockwork import Clockwork
from tests.support.plants import SMALL, START, plant_of, series, taken
from tests.support.servers import Twin, eventually, twin
from tests.support.sewer import AREA, open_meteo, sewer
from twin.decisions.scenarios import whatif
from twin.forecast.plans import Scenario
from twin.plant.catalogue import INFLOW, RAIN

pytestmark = pytest.mark.usefixtures("brief_replay")
HOUR, DAY = 3600, 86400


def test_a_storm_is_fetched_foreseen_and_named_and_the_services_failure_stops_nothing(tmp_path):
    (rain, flow), now = sewer(21), int(time.time() // HOUR * HOUR)
    times, storm = now - HOUR * np.arange(len(flow))[::-1], (now // DAY + 2) * DAY
    depths = dict(zip(times, rain)) | {storm + HOUR * i: 4.0 for i in range(24)}
    table = pd.DataFrame({"time": pd.to_datetime(times, unit="s", utc=True), INFLOW: flow})
    table.to_csv(tmp_path / "flow.csv", index=False)
    with open_meteo(lambda t: depths.get(t, 0.0)) as server:
        weather = f'[weather]\nlatitude = 55.6\nlongitude = 12.5\nurl = "{server.url}"\npoll_seconds = 2\n'
        service = Twin(tmp_path, f'{SMALL}"effluent.tss" = 28\n{weather}[signals]\n"{RAIN}" = {{ unit = "in" }}')
        twin("import", service.plant, tmp_path / "flow.csv")
        with service:
            eventually(lambda: service.idle() and "rain" in service.get(f"forecast/{INFLOW}"))
            daily, alerts = service.get(f"forecast/{INFLOW}")["daily"], service.get("alerts")["alerts"]
            assert daily["p50"][2] > 30_000 and daily["p50"][5] < 13_000 and daily["p05"][2] < daily["p50"][2]
            assert {x["signal"]: x["cause"] for x in alerts}["effluent.tss"] == "rain"
            assert max(service.get(f"forecast/{INFLOW}")["rain"]["value"][-144:]) == 4
            path, query = server.asked[0]
            assert (path, query["latitude"], query["past_days"]) == ("/v1/forecast", "55.6", "92")
            server.reply = 500, "down"
            eventually(lambda: "weather service" in " ".join(service.get("status")["problems"]))
            service.api.post("uploads", content=f"time,effluent.tn\n{table['time'].iloc[-1]},9").raise_for_status()
            assert service.idle()["health"] == "degraded" and "effluent.tn" in service.get("scorecard")


@pytest.mark.parametrize(
    "body", ["<html>", "[]", '{"hourly": {"time": [1], "precipitation": [1]}}', "[" * 10**5], ids=len
)
def test_a_reply_that_is_no_rain_is_a_problem_and_no_point(body):
    with open_meteo(lambda _: 0) as server:
        server.reply, source = (200, body), WeatherSource(Request(server.url, 0, 0, 9, RAIN), 1)
        assert list(source.read(None)) == [] and "no hourly precipitation" in source.problem


def test_a_what_if_brings_its_rain_and_an_old_weather_forecast_is_stale(tmp_path):
    (rain, flow), now = sewer(40), START + 40 * DAY + 60
    works = Clockwork(plant_of(), tmp_path, now, series(plant_of(), {RAIN: rain, INFLOW: flow}, HOUR))
    works.store.measurements.add([taken(RAIN, now + HOUR * i, 0.0) for i in range(1, 200)], now)
    assert not works.tick()["stale"]
    found = whatif(works.engine.outlook, Scenario(rain=6, rain_hours=12))
    assert (found.effect[INFLOW][1] - 1) * 7 * 10_500 == pytest.approx(6 * AREA, rel=0.35)
    assert "weather forecast is stale: it was issued 30 hours ago" in " ".join(works.tick(now + 30 * HOUR)["problems"])


def test_a_storms_cause_is_judged_against_the_forecast_without_it(tmp_path):
    (rain, flow), now = sewer(40), START + 40 * DAY + 60
    plant = plant_of(units={"aerobic": {"volume": 4200}})  # which keeps its limits in dry weather
    works = Clockwork(plant, tmp_path, now, series(plant, {RAIN: rain, INFLOW: flow}, HOUR))

    def forecast(depth):
        hours = [taken(RAIN, now + HOUR * i, depth * (48 <= i < 72)) for i in range(1, 200)]
        works.store.measurements.add(hours, works.now)
        works.tick(works.now + HOUR)
        return works.engine.outlook

    calm, storm = forecast(0.0), forecast(4.0)
    for name in plant.limits:
        assert storm._dry.paths[name][:, 2].mean() == pytest.approx(calm.permit_risks.paths[name][:, 2].mean(), rel=0.1)
        assert storm.rain_causes(name, 2) and not storm.rain_causes(name, 0) and not calm.rain_causes(name, 2)


def test_snow_counts_when_it_melts():
    hours = {"time": [1e9, 1e9 + HOUR], "precipitation": [10, 0], "snowfall": [7, 0]}
    hours |= {"snow_depth": [0.07, 0.07], "temperature_2m": [-2, 8]}
    with open_meteo(lambda _: 0) as server:
        server.reply = 200, json.dumps({"hourly": hours})
        (batch,) = WeatherSource(Request(server.url, 0, 0, 9, RAIN), 1).read(None)
    assert [x.value for x in batch.deliveries[0].points] == [0, 1]
