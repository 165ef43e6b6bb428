import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from connectors.backoff import Unavailable
from connectors.influx.client import Access, Influx, Rejected, line
from tests.support.servers import Influxd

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
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.headers)
            self.send_response(status)
            for name, value in (headers or {}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield Influx(Access(f"http://127.0.0.1:{server.server_port}", "bucket", token="secret")), asked
        server.shutdown()


def test_a_busy_server_names_the_wait_and_gets_the_token():
    with answering(429, "", {"Retry-After": "7"}) as (influx, asked), pytest.raises(Unavailable) as caught:
        influx.fields("m")
    assert caught.value.wait == 7 and asked[0]["Authorization"] == "Token secret"


@pytest.mark.parametrize(
    "body", [json.dumps({"results": [{"series": [{"values": [["x"]], "partial": True}]}]}), '{"results": [{"ser', ""]
)
def test_a_truncated_reply_is_noticed(body):
    with answering(200, body) as (influx, _), pytest.raises(Unavailable, match=r"short|broken"):
        influx.fields("m")
