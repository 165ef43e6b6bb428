"""One rule for every channel: a passing failure is tried again, and a lasting one is set aside and named."""

import json
import ssl
import time
from contextlib import contextmanager

import pytest
import requests
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from connectors import backoff, mail
from tests.support.plants import plant_of, taken
from tests.support.servers import certificate_for_loopback, free_port
from tests.support.stand_in import StandIn
from twin.errors import InputError
from twin.history.clock import DAY, HOUR
from twin.service import watching
from twin.service.alerts import notice, past_alerts, tell
from twin.service.sending import AlertSender, channels_of, send_test
from twin.store import Store


@pytest.fixture
def clock(monkeypatch):
    """The seconds that pauses go by."""
    now = [0.0]
    monkeypatch.setattr(backoff, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    return now


def sender_of(folder, *texts, **alerts):
    store = Store(plant_of(alerts=alerts), folder)
    for text in texts:
        tell(store, notice(store.plant, "upset", "start", text, time.time()))
    ((name, channel),) = channels_of(store.plant).items()
    return store, AlertSender(store, name, channel)


def run(sender, clock, seconds):
    for _ in range(seconds):
        sender.send()
        clock[0] += 1


def over(key, server):
    return {"webhook": f"{server.url}/s3cret"} if key == "webhook" else {"notify": [f"json://{server.address}/s3cret"]}


@pytest.mark.parametrize("key", ["webhook", "notify"])
def test_a_refused_alert_is_set_aside_with_the_servers_reason_and_holds_up_no_other(tmp_path, clock, key):
    with StandIn(lambda x: (400, "too long for /s3cret", {}) if "First" in x.body else (200, "", {})) as server:
        store, sender = sender_of(tmp_path, "first", "second", **over(key, server))
        run(sender, clock, 10)
        _, restarted = sender_of(tmp_path, **over(key, server))
    assert ["First" in x.body for x in server.requests] == [True, False]
    problem = restarted.report()["problem"]
    assert "400 too long" in problem and "s3cret" not in problem and store.outbox.size(key) == 0
    assert ["undelivered" in x for x in past_alerts(store)] == [False, True]


@pytest.mark.parametrize("key", ["webhook", "notify"])
def test_pauses_grow_and_obey_the_server(tmp_path, clock, key):
    asked = []

    def answer(_):
        asked.append(clock[0])
        return [*[(503, "", {})] * 3, (429, "", {"Retry-After": "40"}), (200, "", {})][len(asked) - 1]

    with StandIn(answer) as server:
        _, sender = sender_of(tmp_path, "first", **over(key, server))
        run(sender, clock, 60)
    assert asked == [0, 1, 3, 7, 47] and sender.report()["connected"]


@pytest.mark.parametrize(("target", "named"), [("https://script.googleusercontent.com/echo", False), ("/login", True)])
def test_a_redirect_is_sent_once(tmp_path, clock, target, named):
    with StandIn(lambda _: (302, "", {"Location": target})) as server:
        _, sender = sender_of(tmp_path, "first", webhook=server.url)
        run(sender, clock, 60)
    assert len(server.requests) == 1 and ("302" in sender.report()["problem"]) == named


@pytest.mark.parametrize(
    ("url", "shape"),
    [
        (
            "https://prod-1.westeurope.logic.azure.com:443/workflows/abc123/triggers/manual/paths/invoke?sig=xyz",
            "AdaptiveCard",
        ),
        (f"https://discord.com/api/webhooks/123456789012345678/{'a' * 64}", '"content"'),
        ("https://chat.googleapis.com/v1/spaces/AAAA/messages?key=k&token=t", '"text"'),
        ("https://ntfy.sh/plant", '"topic": "plant"'),
    ],
)
def test_a_chat_services_own_address_gets_its_format(monkeypatch, url, shape):
    send = requests.adapters.HTTPAdapter.send

    def to_stand_in(adapter, request, **options):
        request.url = server.url
        return send(adapter, request, **options | {"proxies": {}})

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", to_stand_in)
    with StandIn() as server:
        send_test(plant_of(name="@everyone", alerts={"webhook": url}, service={"url": "https://twin.example.org"}))
    (body,) = [x.body for x in server.requests]
    assert shape in body and "Alerts reach you" in body and "twin.example.org" in body and "@everyone" not in body
    assert "kind" not in json.loads(body)


@pytest.mark.parametrize(
    ("url", "cause"), [("nosuch://s3cret", "cannot use"), ("json://a:s3cret@host.example", "unencrypted")]
)
def test_a_bad_address_is_named_without_its_secret(url, cause):
    with pytest.raises(InputError, match=cause) as error:
        channels_of(plant_of(alerts={"notify": [url]}))
    assert "s3cret" not in str(error.value)


class Mailbox:
    def __init__(self, answers=()):
        self.answers, self.received, self.logins = dict(answers), [], 0

    async def handle_RCPT(self, _, __, envelope, address, ___):
        if address not in self.answers:
            envelope.rcpt_tos.append(address)
        return self.answers.get(address, "250 OK")

    async def handle_DATA(self, _, __, envelope):
        if b"Spam" in envelope.content:
            return "554 looks like spam"
        self.received += envelope.rcpt_tos
        return "250 OK"

    def authenticate(self, _, __, ___, ____, login):
        self.logins += 1
        return AuthResult(success=login.password.decode() == "pässwort", handled=False)

    @contextmanager
    def serving(self, **options):
        server = Controller(self, "127.0.0.1", free_port(), **options)
        server.start()
        try:
            yield {"to": ["a@x.org", "b@x.org", "c@x.org"], "from": "t@x.org", "server": f"127.0.0.1:{server.port}"}
        finally:
            server.stop()


def test_each_recipient_of_a_mail_has_its_own_fate_through_a_restart(tmp_path, clock):
    box = Mailbox({"b@x.org": "450 greylisted", "c@x.org": "550 no such user"})
    with box.serving() as settings:
        _, sender = sender_of(tmp_path, "first", "spam", "third", mail=settings)
        run(sender, clock, 5)
        assert box.received == ["a@x.org"] * 2 and "450 greylisted" in sender.report()["problem"]
        del box.answers["b@x.org"]
        store, sender = sender_of(tmp_path, mail=settings)
        run(sender, clock, 5)
    assert box.received == ["a@x.org"] * 2 + ["b@x.org"] * 2 and store.outbox.size("mail") == 0
    assert "550 no such user" in sender.report()["problem"] and "554 looks like spam" in sender.report()["problem"]


@pytest.mark.parametrize(("password", "received"), [("pässwort", 3), ("wrong", 0)])
def test_port_465_takes_any_password_and_a_wrong_one_is_tried_seldom(tmp_path, clock, monkeypatch, password, received):
    certificate, key = certificate_for_loopback(tmp_path)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    box = Mailbox()
    monkeypatch.setenv("TWIN_MAIL_PASSWORD", password)
    with box.serving(ssl_context=context, authenticator=box.authenticate, auth_require_tls=False) as settings:
        monkeypatch.setattr(mail, "_TLS_PORT", int(settings["server"].partition(":")[2]))
        _, sender = sender_of(
            tmp_path / "state", "first", mail=settings | {"username": "t", "ca_file": str(certificate)}
        )
        run(sender, clock, 1800)
    assert (len(box.received), box.logins) == (received, 1)


def test_data_that_stop_are_told_once_and_so_is_their_return(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_DATA_EVERY", 0.0)
    store, now = Store(plant_of(service={"url": "https://twin.example.org/"}), tmp_path), round(time.time())
    watch = watching.DataWatch(store, lambda: False)
    for last in now - 10 * DAY, now - 10 * DAY, now:
        store.measurements.add([taken("influent.flow", last - i * HOUR, 9000 + i) for i in range(20)], now)
        watch.look()
    end, start = past_alerts(store)
    assert (start["event"], end["event"]) == ("start", "end") and "for 10 days" in start["body"]
    assert start["link"] == "https://twin.example.org/#data"


def test_the_watchdog_is_called_unless_the_twin_is_failing():
    with StandIn() as server:
        for health in "ok", "failing", "degraded":
            watching.Heartbeat(server.url, 60, lambda health=health: {"health": health}).beat()
    assert len(server.requests) == 2
