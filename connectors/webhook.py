"""Post a message as JSON to an address of the user's own."""

import json
from collections.abc import Sequence
from html import escape
from urllib.parse import urlsplit

from connectors import http
from connectors.backoff import Unavailable
from connectors.channels import TIMEOUT, Failure, Message, http_failure

_SCRIPT_RESULTS = "https://script.googleusercontent.com/"  # to which Google's scripts point once they have run


class Webhook:
    def __init__(self, url: str) -> None:
        self._url = url  # its path is often the secret
        self.recipients = [f"The webhook at {urlsplit(url).netloc}"]

    def send(self, message: Message, recipients: Sequence[str]) -> dict[str, Failure]:
        """Chat services show `text`, in which they would read < and > as markup."""
        (name,) = recipients
        text = escape(f"{message['subject']}\n{message['body']}", quote=False)
        body = json.dumps({**message, "text": text})
        headers = {"Content-Type": "application/json", "Idempotency-Key": message["id"]}
        try:
            with http.request("POST", self._url, TIMEOUT, content=body, headers=headers) as reply:
                ran = reply.status_code == 303 or reply.headers.get("location", "").startswith(_SCRIPT_RESULTS)
                if reply.is_success or ran:
                    return {}
                said = next(reply.iter_bytes(1000), b"").replace(self._secret, b"...")
        except http.FAILURES as error:
            return {name: Unavailable(f"{name} cannot be reached ({error}). Check the url and the firewall.")}
        return {name: http_failure(name, reply.status_code, reply.headers, said, "webhook")}

    @property
    def _secret(self) -> bytes:
        """An error page often repeats the path."""
        return urlsplit(self._url).path.strip("/").encode() or b"\0"
