"""Alerts, against a real SMTP server and a webhook on loopback."""

import csv
import json
import signal
import threading
import time
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from tests.support.permits import PERMITS, UNLIMITED, compliance_of, days, permitted
from tests.support.plants import plant_of, write_world
from tests.support.servers import Twin, eventually, free_port, twin
from twin.errors import StoreError
from twin.replies import permit
from twin.service import sending, watching
from twin.service.alerts import past_alerts, tell_of_permit
from twin.store import Store

NAME = "Söder <!channel> =?utf-8?q?=0ABcc:_x@y?= {label}"


class Receivers:
    def __init__(self):
        self.mails, self.posts, self.smtp, self.http = [], [], free_port(), free_port()
        people = 'to = ["a@example.org", "B <b@example.org>"], from = "twin@example.org"'
        mail = f'{{ {people}, server = "127.0.0.1:{self.smtp}" }}'
        self.table = f'\n[alerts]\nwebhook = "http://127.0.0.1:{self.http}/s3cret"\nmail = {mail}\n'

    async def handle_DATA(self, _, __, envelope):
        self.mails.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"

    def __enter__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(request):
                self.posts.append(json.loads(request.rfile.read(int(request.headers["Content-Length"]))))
                request.send_response(204)
                request.end_headers()

        self.servers = Controller(self, "127.0.0.1", self.smtp), HTTPServer(("127.0.0.1", self.http), Handler)
        self.servers[0].start()
        threading.Thread(target=self.servers[1].serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.servers[0].stop()
        self.servers[1].shutdown()
        self.servers[1].server_close()


def test_a_breach_is_told_once_through_an_outage_and_a_kill_and_once_when_it_ends(tmp_path):
    receivers, text = Receivers(), UNLIMITED.replace("Small", NAME) + '[limits]\n"effluent.tp" = 2'
    service, today = Twin(tmp_path, text + receivers.table), datetime.now(UTC).date()

    def result(days_ago, value):
        service.api.post(
            "uploads", content=f"time,effluent.tp\n{today - timedelta(days_ago)},{value}"
        ).raise_for_status()
        service.idle()

    def told():
        return [x["event"] for x in receivers.posts if x["kind"] == "breach"]

    assert "takes no alert" in twin("alerts", service.plant, "--test", code=2).stderr
    with service:
        result(4, 2.5)
        eventually(
            lambda: service.get("status")["links"]["mail"]["unsent"] and len(service.get("status")["problems"]) >= 2
        )
        assert "2.5 g/m³" in service.get("status")["breaches"][0]["text"] and "s3cret" not in service.log
        service.stop(signal.SIGKILL)
        with receivers:
            service.start()
            eventually(lambda: told() == ["start"])
            result(3, 2.6)
            result(2, 4)
            result(1, 1)
            eventually(lambda: told() == ["start", "worse", "end"])
            past = service.get("alerts")["past"]
            eventually(lambda: len(receivers.mails) == len(receivers.posts) == len(past))
            twin("alerts", service.plant, "--test")
    assert [x["id"] for x in receivers.posts[:-1]] == [x["id"] for x in reversed(past)]
    assert "was 4 mg/L" in twin("alerts", service.plant).stdout and receivers.posts[-1]["kind"] == "test"
    recipients, mail = receivers.mails[0]
    assert (
        recipients == ["a@example.org", "b@example.org"] and not mail["Bcc"] and "Söder <!channel>" in mail["Subject"]
    )
    assert NAME in mail.get_content() and "<!channel>" not in receivers.posts[0]["text"]


def test_a_risk_that_hovers_does_not_flap(tmp_path):
    plant = permitted({"effluent.tn": 10})
    about = {"signal": "effluent.tn", "label": "nitrogen", "rule": plant.rules[0].text, "text": "why", "kept": True}
    for risk in 0.1, 0.21, 0.19, 0.22, 0.15, 0.3, 0.5, 0.45, 0.55, 0.09, 0.15, 0.05:
        now = {"rules": [about | {"risk": risk}], "breaches": [], "risks": [about | {"risk": risk}], "threshold": 0.2}
        tell_of_permit(store := Store(plant, tmp_path), now, [], time.time())
    assert [x["event"] for x in reversed(past_alerts(store))] == ["start", "worse", "end"]


def events(folder, rule, mornings):
    """Each morning is a day and hour of June 2024, and the ammonium's results by then."""
    store = Store(permitted({"effluent.nh4": rule}), folder)
    for day, hour, results in mornings:
        compliance = compliance_of(store.plant, f"2024-06-{day:02}", {"effluent.nh4": results}, hour)
        found = permit.periods(compliance, date(2024, 6, day), date(2024, 6, day))
        found |= {"breaches": [permit._breach(compliance, x) for x in compliance.breaches], "risks": []}
        tell_of_permit(store, found, [], compliance.now)
    return [x["event"] for x in reversed(past_alerts(store))]


def test_a_probes_low_hours_at_night_end_no_breach(tmp_path):
    readings = {(day, hour): 2 if hour < 8 else 8 for day in days("2024-06-01", range(4)) for hour in range(24)}
    assert events(tmp_path, 4, [(day, hour, readings) for day in (2, 3, 4) for hour in (0.1, 3, 20)]) == ["start"]


def test_a_late_result_is_told_and_stands_until_there_is_a_newer_one(tmp_path):
    late = {date(2024, 6, 3): 12}
    assert events(tmp_path, 4, [(20, 0, late), (28, 0, late)]) == ["start"]
    assert events(tmp_path, 4, [(30, 0, late | {date(2024, 6, 29): 1})]) == ["start", "end"]


def test_a_month_that_is_over_its_limit_so_far_gets_no_all_clear(tmp_path):
    results = days("2024-05-01", [6] * 31 + [12] * 29)
    assert events(tmp_path, {"max": 4, "period": "month"}, [(day, 0, results) for day in (1, 10, 20)]) == ["start"]


def test_a_mild_breach_is_no_worse_for_a_graver_one_that_has_ended(tmp_path):
    results = days("2024-06-01", [12, 1, 1, 5])
    assert events(tmp_path, 4, [(day, hour, results) for day in (2, 3, 5) for hour in (6, 7)]) == [
        "start",
        "end",
        "start",
    ]


@pytest.mark.parametrize("june", [[3.5] + [5, 3] * 14, [4.5] * 17 + [1] * 12], ids=["hovers", "recovers late"])
def test_a_broken_month_is_told_once_and_its_end_once(tmp_path, june):
    results, rule = days("2024-05-01", [6] * 31 + june), {"max": 4, "period": "month"}
    assert events(tmp_path, rule, [(day, 6, results) for day in range(1, 25)]) == ["start", "end"]


def test_each_broken_week_is_told(tmp_path):
    results, rule = days("2024-06-02", [6] * 14), {"max": 4, "period": "week"}
    assert events(tmp_path, rule, [(day, 6, results) for day in range(8, 18)]) == ["start", "start"]


def test_a_result_that_is_corrected_twice_is_told_again(tmp_path):
    assert events(tmp_path, 4, [(5, 0, {date(2024, 6, 3): x}) for x in (5, 3, 30)]) == ["start", "end", "start"]


def test_a_store_that_cannot_be_written_is_told_of_all_the_same(tmp_path, monkeypatch):
    def full(*_):
        raise StoreError("the disk is full")

    monkeypatch.setattr(watching, "_HEALTH_EVERY", 0.0)
    with Receivers() as receivers:
        store = Store(plant_of(UNLIMITED + receivers.table), tmp_path)
        sender = sending.AlertSender(store, "webhook", sending.channels_of(store.plant)["webhook"])
        status = {"health": "failing", "problems": ["the disk is full"]}
        watch = watching.HealthWatch(store, lambda: status, [sender])
        for health, write in [("failing", full)] * 3 + [("ok", store.database.write)] * 3:
            status["health"], store.database.write = health, write
            watch.look()
            with suppress(StoreError):
                sender.send()
    assert (
        [x["event"] for x in receivers.posts] == [x["event"] for x in reversed(past_alerts(store))] == ["start", "end"]
    )
    assert "disk is full" in receivers.posts[0]["body"]


@pytest.mark.parametrize("name", PERMITS)
def test_the_command_answers_for_each_permit(tmp_path, name):
    (plant := tmp_path / "plant.toml").write_text(f"{UNLIMITED}[limits]{chr(10)}{PERMITS[name]}")
    files = write_world(plant_of(), tmp_path, 10)
    rules = json.loads(twin("permit", plant, *files, "--json", "--out", tmp_path / "permit.csv").stdout)["rules"]
    assert len(rules) == sum(len(x.bounds) for x in permitted(name).rules)
    assert all(x["risk"] is None or 0 <= x["risk"] < 1 for x in rules) and any(x["risk"] is not None for x in rules)
    with (tmp_path / "permit.csv").open(encoding="utf-8-sig") as file:
        assert [float(x["limit"]) for x in csv.DictReader(file)] == [x["limit"] for x in rules]
