import json
import re
import time
from contextlib import contextmanager

import pytest

from connectors.backoff import Unavailable
from connectors.influx.client import Access, Influx, Rejected, line
from tests.support.routes import polled, values_in
from tests.support.servers import Influxd
from tests.support.stand_in import StandIn

AT = 1767600000


def test_odd_names_row_limits_body_limits_and_passwords(tmp_path):
    with Influxd(tmp_path, "max-row-limit = 5\nmax-body-size = 2000\nauth-enabled = true") as server:
        server.query("CREATE USER a WITH PASSWORD 'b' WITH ALL PRIVILEGES")
        server.query("CREATE DATABASE plant", auth=("a", "b"))
        influx, field, site = (
            Influx(Access(server.url, "plant", username="a", password="b")),
            'O2 "west", =1',
            "St' Mary, a=b",
        )
        influx.write(
            "".join(line("m", {"site": s}, {field: float(i)}, AT + i) for i in range(200) for s in (site, "x")).encode()
        )
        assert influx.fields("m") == [field]
        assert [x[:3] for x in influx.read("m", [field], {"site": site}, AT, AT + 200)] == [
            (field, AT + i, i) for i in range(200)
        ]
        assert influx.read("m", [field], {"site": "x' OR 'a' = 'a"}, AT, AT + 200) == []
        with pytest.raises(Rejected):
            influx.write(line("m", {}, {field: "text"}, AT).encode())
        with pytest.raises(Unavailable, match=r"401.*credentials"):
            Influx(Access(server.url, "plant", username="a", password="wrong")).fields("m")
        with pytest.raises(Unavailable, match="database not found"):
            Influx(Access(server.url, "other", username="a", password="b")).read("m", [field], {}, AT, AT + 1)


@contextmanager
def answering(status, body, headers=None):
    """A stand-in for what InfluxDB 1 cannot be made to say."""
    with StandIn(lambda _: (status, body, headers or {})) as server:
        yield Influx(Access(server.url, "bucket", token="secret")), server.requests


def test_a_busy_server_names_the_wait_and_gets_the_token():
    with answering(429, "", {"Retry-After": "7"}) as (influx, asked), pytest.raises(Unavailable) as caught:
        influx.fields("m")
    assert caught.value.wait == 7 and asked[0].headers["Authorization"] == "Token secret"


@pytest.mark.parametrize(
    "body", [json.dumps({"results": [{"series": [{"values": [["x"]], "partial": True}]}]}), '{"results": [{"ser']
)
def test_a_truncated_reply_is_noticed(body):
    with answering(200, body) as (influx, _), pytest.raises(Unavailable, match=r"short|broken"):
        influx.fields("m")


def test_influxdb_3_has_an_empty_body_for_no_rows_and_a_limit_on_files():
    def answer(request):
        first, last = map(int, re.findall(r"(\d+)s", request.query["q"]))
        if last - first > 3 * 86400:
            return 500, "Query would scan 1000 Parquet files, exceeding the file limit.", {}
        series = [{"columns": ["time", "x"], "values": [[1000 * AT, 2.5]]}]
        return 200, json.dumps({"results": [{"series": series}]}) if first <= AT < last else "", {}

    with StandIn(answer) as server:
        influx = Influx(Access(server.url, "plant"))
        for latest in False, True:
            found = influx.read("m", ["x"], {}, AT - 9 * 86400, AT + 20 * 86400, latest=latest)
            assert [x[:3] for x in found] == [("x", AT, 2.5)]


def test_a_bucket_with_a_slash_is_a_database_and_its_policy(tmp_path, influxd):
    influxd.query("CREATE RETENTION POLICY year ON plant DURATION 400d REPLICATION 1")
    Influx(Access(influxd.url, "plant", own_policy="year")).write(f"plant effluent.nh4=2 {time.time():.0f}".encode())
    assert not influxd.query("SELECT * FROM plant")
    assert values_in(polled(tmp_path, influxd, database=None, bucket="plant/year")[1]) == {"effluent.nh4": [2]}
