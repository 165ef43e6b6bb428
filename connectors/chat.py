"""Send a message to a chat service, a phone or by SMS, through Apprise."""

import logging
import re
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

import requests
from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType

from connectors import http
from connectors.backoff import Unavailable
from connectors.channels import Failure, Message, Refused, http_failure

logging.getLogger("apprise").setLevel(logging.CRITICAL)  # it would log addresses, which hold secrets
_MARKUP = re.compile(r"[\\`*~\[\]<>]|\b_|_\b")
_MENTION = re.compile(r"(<(?=[!@#])|(?<!\w)@(?=\w))")

# Apprise says only that it failed. What to do next depends on the server's reply, so that is noted on its way.
_replies: ContextVar[list[requests.Response]] = ContextVar("replies")
_send = requests.Session.send


def _send_and_note(session: requests.Session, request: requests.PreparedRequest, **options: Any) -> requests.Response:
    reply = _send(session, request, **options)
    _replies.get([]).append(reply)
    return reply


requests.Session.send = _send_and_note  # type: ignore[method-assign,assignment]


def service_at(url: str) -> NotifyBase | None:
    """The service whose address this is, in Apprise's spelling or in its own."""
    asset = AppriseAsset(app_id="Twin", app_desc="Twin", app_url="", image_url_mask="", async_mode=False)
    asset.image_url_logo = ""
    return Apprise.instantiate(url, asset)


class Chat:
    def __init__(self, service: NotifyBase, key: str) -> None:
        self._apprise = Apprise(service)
        self._key = key
        self._reads_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        self.recipients = [str(service.service_name)]

    def send(self, message: Message, recipients: Sequence[str]) -> dict[str, Failure]:
        (name,) = recipients
        tone = NotifyType.SUCCESS if message["event"] == "end" else NotifyType.WARNING
        body, form = _inert(message["body"]), NotifyFormat.TEXT
        if self._reads_markdown:  # Apprise would escape every full stop too, which breaks the link
            body, form = _MARKUP.sub(r"\\\g<0>", body), NotifyFormat.MARKDOWN
        replies: list[requests.Response] = []
        _replies.set(replies)
        if self._apprise.notify(body, _inert(message["subject"]), tone, form):
            return {}
        if not replies:
            return {name: Unavailable(f"{name} cannot be reached. Check {self._key} under [alerts], and the firewall.")}
        last = next((x for x in reversed(replies) if not x.ok), replies[-1])
        said = last.content.replace(last.request.path_url.strip("/").encode() or b"\0", b"...")
        if last.ok:  # some services give their refusal in the body
            return {name: Refused(f"{name} answers {http.excerpt(said)}. Check {self._key} under [alerts].")}
        return {name: http_failure(name, last.status_code, last.headers, said, self._key)}


def _inert(text: str) -> str:
    """A space without width keeps a name like @everyone from calling anyone."""
    return _MENTION.sub("\\1\u200b", text)
