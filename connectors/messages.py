"""Send a short message by mail or to a webhook. Whatever goes wrong may be tried again."""

import json
import smtplib
import ssl
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime
from html import escape
from typing import Any
from urllib.parse import urlsplit

from connectors import http
from connectors.backoff import Unavailable

_TIMEOUT = 15.0  # s

Message = Mapping[str, Any]  # with an `id`, an ISO `time`, a `subject`, a `body`, and perhaps `pages` by name


@dataclass(frozen=True)
class Mail:
    url: str
    sender: str
    recipients: Sequence[str]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None

    def send(self, message: Message) -> list[str]:
        """Returns the recipients that were refused, if some were not."""
        address, secure = urlsplit(self.url), self.url.startswith("smtps")
        host, name = address.hostname or "", f"The mail server {address.netloc}"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if secure:
                server: smtplib.SMTP = smtplib.SMTP_SSL(host, address.port or 465, timeout=_TIMEOUT, context=context)
            else:
                server = smtplib.SMTP(host, address.port or 25, timeout=_TIMEOUT)
            try:
                if not secure and (self.username or self.ca_file or address.port == 587):  # no password in the clear
                    server.starttls(context=context)
                if self.username:
                    server.login(self.username, self.password or "")
                return list(server.send_message(self._mail(message)))
            finally:
                with suppress(OSError):  # a poor goodbye must not send it again
                    server.quit()
                server.close()
        except smtplib.SMTPAuthenticationError:
            raise Unavailable(f"{name} refuses the login. Check the username and password.") from None
        except (OSError, UnicodeError) as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise Unavailable(f"{name} takes no alert ({cause}). Check mail under [alerts].") from None

    def _mail(self, message: Message) -> EmailMessage:
        mail = EmailMessage(SMTP.clone(cte_type="7bit"))
        mail["From"], mail["To"] = self.sender, ", ".join(self.recipients)
        # A header would decode =?…?= as if it were an encoding of other text.
        mail["Subject"] = " ".join(message["subject"].split()).replace("=?", "= ?")
        mail["Date"] = format_datetime(datetime.fromisoformat(message["time"]))
        mail["Message-ID"], mail["Auto-Submitted"] = f"<{message['id']}@twin.invalid>", "auto-generated"
        mail.set_content(message["body"])
        for name, page in message.get("pages", {}).items():
            mail.add_attachment(page, subtype="html", filename=name)
        return mail


@dataclass(frozen=True)
class Webhook:
    url: str = field(repr=False)  # its path is often the secret

    def send(self, message: Message) -> list[str]:
        """Chat services show `text`, in which they would read < and > as markup."""
        body = json.dumps({**message, "text": escape(f"{message['subject']}\n{message['body']}", quote=False)})
        headers = {"Content-Type": "application/json", "Idempotency-Key": message["id"]}
        name = f"The webhook at {urlsplit(self.url).netloc}"
        try:
            with http.request("POST", self.url, _TIMEOUT, content=body, headers=headers) as reply:
                if not reply.is_success:
                    raise Unavailable(f"{name} answers {reply.status_code}. Check webhook under [alerts].")
        except http.FAILURES as error:
            raise Unavailable(f"{name} cannot be reached ({error}). Check the url and the firewall.") from None
        return []
