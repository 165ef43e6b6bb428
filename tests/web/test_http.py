import json
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.plants import SMALL, plant_of, write_world
from tests.support.servers import TOKEN, Twin, eventually, twin


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    found = Twin(folder := tmp_path_factory.mktemp("service"), SMALL)
    twin("import", found.plant, *write_world(plant_of(), folder, 10))
    with found:
        found.idle()
        yield found
    assert "Traceback" not in found.log


def anonymous(service, method, path, **options):
    return httpx.request(method, service.url + path, trust_env=False, **options)


@pytest.mark.parametrize("path", ["recalibrate", "rollback", "measurements", "uploads", "marks"])
@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}, {"Cookie": f"token={TOKEN}"}])
def test_a_change_needs_the_token(service, path, headers):
    assert anonymous(service, "POST", f"/api/v1/{path}?token={TOKEN}", headers=headers, json={}).status_code == 401


def test_recalibrating_by_http_and_command_line_records_who_did(service):
    reply = service.api.post("recalibrate", headers={"X-Operator": "Night shift"})
    assert reply.status_code == 202
    eventually(lambda: service.get(f"jobs/{reply.json()['id']}")["status"] == "done")
    assert service.get("calibrations")[-1]["who"] == "Night shift at 127.0.0.1"
    assert json.loads(twin("recalibrate", service.plant, "--json").stdout)["trigger"] == "command line"
    assert json.loads(twin("status", service.plant, "--json").stdout)["running"]


def test_measurements_are_stored_all_or_none(service):
    good = {"signal": "effluent.tkn", "time": "2024-01-05", "value": 2.5}
    refused = service.api.post("measurements", json=[good, good | {"signal": "effluent.tk"}])
    assert refused.status_code == 422 and 'Did you mean "effluent.tkn"' in refused.json()["detail"]
    assert service.api.post("measurements", json=[good]).json()["stored"] == 1
    assert ("2024-01-05", "effluent.tkn", "2.5") in service.exported()


@pytest.mark.parametrize(
    "points", [[{"value": 1}, {"value": 2}], [{"value": "1e308", "unit": "m3/h"}]], ids=["timeless", "overflow"]
)
def test_points_that_cannot_all_be_kept_are_refused(service, points):
    assert service.api.post("measurements", json=[x | {"signal": "was.flow"} for x in points]).status_code == 422


def test_metrics_scorecard_and_unknown_signals(service):
    families = {x.name: x for x in text_string_to_metric_families(anonymous(service, "GET", "/metrics").text)}
    assert sum(x.value for x in families["twin_health"].samples) == 1 and len(families["twin_limit_risk"].samples) == 2
    assert service.get("scorecard")["effluent.nh4"]["0"]["cases"] >= 7
    assert 'Did you mean "effluent.nh4"' in service.api.get("forecast/effluent.NH4").json()["detail"]


def test_openapi_describes_every_reply(service):
    for path, ways in anonymous(service, "GET", "/openapi.json").json()["paths"].items():
        replies = [x for way in ways.values() for code, x in way["responses"].items() if code.startswith("2")]
        assert path.endswith(("/metrics", ".csv", ".{form}")) or all("$ref" in str(x["content"]) for x in replies), path


def test_schemathesis_finds_no_server_error_or_reply_out_of_shape(service, tmp_path):
    checks = ["--checks", "not_a_server_error,response_schema_conformance", "--phases", "fuzzing"]
    checks += ["--max-examples", "3", "--seed", "1"]
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", *checks]
    command += ["-H", f"Authorization: Bearer {TOKEN}", "--rate-limit", "80/s", "--request-timeout", "60"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout[-4000:]


def test_size_and_rate_limits(service):
    assert service.api.post("measurements", content=b" " * 1_000_001).status_code == 413
    assert service.api.post("measurements", content=iter([b" " * 600_000] * 2)).status_code == 413
    request = b"GET /nothing HTTP/1.1\r\nHost: localhost\r\n"
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        connection.sendall((request + b"\r\n") * 1999 + request + b"Connection: close\r\n\r\n")
        assert b"HTTP/1.1 429" in connection.makefile("rb").read()


def test_a_private_twin_needs_its_own_made_token_for_reading(tmp_path, monkeypatch):
    monkeypatch.setattr("tests.support.servers.TOKEN", "")
    with Twin(tmp_path, SMALL + "[service]\nprivate = true") as service:
        assert [anonymous(service, "GET", path).status_code for path in ("/api/v1/status", "/metrics", "/healthz")] == [
            401,
            401,
            200,
        ]
        token = tmp_path / "plant.state/token"
        assert anonymous(
            service, "GET", "/api/v1/status", headers={"Authorization": f"Bearer {token.read_text().strip()}"}
        ).is_success
        assert token.stat().st_mode & 0o077 == 0
