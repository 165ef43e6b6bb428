"""Carry alerts from the outbox to people, by one rule for every channel.

A passing failure is tried again, for each recipient on its own. A lasting one is set aside and named.
"""

import json
import logging
import time
from collections import defaultdict

from connectors.backoff import Backoff, Unavailable
from connectors.channels import Channel
from connectors.mail import Mail
from connectors.webhook import Webhook
from twin.errors import InputError
from twin.history.clock import DAY
from twin.plant.plant import Plant
from twin.replies.shapes import LinkReport, Notice, link_report
from twin.service.alerts import MAIL, note_undelivered, notice
from twin.service.secrets import beside, check_encrypted, secret
from twin.store import Store

_log = logging.getLogger(__name__)
_LONGEST_PAUSE = 300.0  # s


def channels_of(plant: Plant) -> dict[str, Channel]:
    alerts = plant.file.alerts
    found: dict[str, Channel] = {}
    if mail := alerts.mail:
        recipients = [mail.to] if isinstance(mail.to, str) else list(dict.fromkeys(mail.to))
        password = secret(plant, "TWIN_MAIL_PASSWORD", mail.password_file)
        found[MAIL] = Mail(mail.server, mail.sender, recipients, mail.username, password, beside(plant, mail.ca_file))
    return found | {name: _channel_at(plant, name, url) for name, url in alerts.addresses.items()}


def _channel_at(plant: Plant, name: str, url: str) -> Channel:
    from connectors.chat import Chat, service_at  # Apprise takes a second to load

    key = name.partition(" ")[0]
    if service := service_at(url):
        if service.password and service.host and not service.secure and service.protocol:
            check_encrypted(plant, "alerts", service.host, "Use the scheme that ends in s")
        return Chat(service, key)
    if url.startswith(("http://", "https://")):
        return Webhook(url)
    scheme = url.partition("://")[0][:20] if "://" in url else ""
    raise InputError(
        f'{plant.path}: alerts.{name}: Apprise cannot use this address, "{scheme}://…". '
        "Write it as Apprise's manual does for that service, such as ntfys://ntfy.example.org/topic."
    )


def send_test(plant: Plant) -> list[str]:
    """At once, by every channel. Returns their names."""
    channels = channels_of(plant)
    if not channels:
        raise InputError(f"{plant.path}: alerts reach nobody. Add mail, notify or a webhook under [alerts].")
    message = notice(plant, "test", "start", "This is a test. Alerts reach you this way.", time.time())
    problems = [str(x) for channel in channels.values() for x in channel.send(message, channel.recipients).values()]
    if problems:
        raise InputError(" ".join(dict.fromkeys(problems)))
    return list(channels)


class AlertSender:
    """Delivers the outbox's alerts to one channel. While the store is down, it keeps its books in memory."""

    def __init__(self, store: Store, name: str, channel: Channel) -> None:
        self.name = name
        self.unstored: list[Notice] = []  # alerts that the store could not take
        self._store = store
        self._channel = channel
        self._backoffs = {x: Backoff(longest=_LONGEST_PAUSE) for x in channel.recipients}
        books = store.database.document(f"sender:{name}") or {}
        self._served: dict[str, list[str]] = books.get("served", {})  # by alert: who has it, or has refused it
        self._refusals: dict[str, tuple[float, str]] = books.get("refusals", {})  # by recipient: the last, and when
        self._set_aside: int = books.get("set_aside", 0)
        self._unsent = 0
        self._unsaved = False

    def report(self) -> LinkReport:
        """A refusal is a problem for a day, so that the next alert's success does not hide it."""
        passing = [x.problem for x in self._backoffs.values() if x.problem]
        refusals = sorted(self._refusals.copy().values(), key=lambda x: x[0])
        lasting = [text for moment, text in refusals if abs(time.time() - moment) < DAY]
        report = link_report(" ".join(dict.fromkeys(passing + lasting)))
        report["unsent"] = self._unsent
        report["skipped"] = self._set_aside
        report["last_skipped"] = refusals[-1][1] if refusals else ""
        return report

    def send(self) -> None:
        """Each recipient gets its oldest alert. Those with the same one get it together."""
        for message, recipients in self._due(self.unstored):
            self._deliver(message, recipients)
        self.unstored[:] = [x for x in self.unstored if not self._is_done(x)]
        entries = self._store.outbox.oldest(self.name, -1)
        stored = [json.loads(x.body) for x in entries]
        waiting = [*self.unstored, *stored]
        for message, recipients in self._due(waiting):
            self._deliver(message, recipients)
        self._unsent = sum(not self._is_done(x) for x in waiting)
        done = [entry for entry, x in zip(entries, stored) if self._is_done(x)]
        if done or self._unsaved:
            served = {x["id"]: self._served.get(x["id"], []) for x in waiting if not self._is_done(x)}
            books = {"served": served, "refusals": self._refusals, "set_aside": self._set_aside}
            with self._store.database.transaction():
                self._store.outbox.remove(done)
                self._store.database.put_document(f"sender:{self.name}", books)
            self._served = served
            self._unsaved = False

    def _due(self, messages: list[Notice]) -> list[tuple[Notice, list[str]]]:
        recipients = defaultdict(list)
        for name, backoff in self._backoffs.items():
            unserved = (i for i, x in enumerate(messages) if name not in self._served.get(x["id"], ()))
            oldest = next(unserved, None)
            if oldest is not None and not backoff.waiting:
                recipients[oldest].append(name)
        return [(messages[i], names) for i, names in recipients.items()]

    def _is_done(self, message: Notice) -> bool:
        return set(self._served.get(message["id"], ())) >= self._backoffs.keys()

    def _deliver(self, message: Notice, recipients: list[str]) -> None:
        failures = self._channel.send(message, recipients)
        reasons = []
        for name in recipients:
            failure = failures.get(name)
            if isinstance(failure, Unavailable):
                self._backoffs[name].failed(failure)
                continue
            self._backoffs[name].succeeded()
            self._served.setdefault(message["id"], []).append(name)
            self._unsaved = True
            if failure:
                reasons.append(str(failure))
                self._refusals[name] = time.time(), f'The alert "{message["subject"]}" was set aside. {failure}'
                _log.warning("%s", self._refusals[name][1])
        if reasons:
            self._set_aside += 1
            note_undelivered(self._store, message["id"], reasons)
