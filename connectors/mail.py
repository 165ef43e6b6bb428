"""Send a message by mail. As in RFC 5321, an answer in the 400s means later, and one in the 500s never."""

import smtplib
import ssl
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr
from urllib.parse import urlsplit

from connectors import http
from connectors.backoff import Unavailable
from connectors.channels import TIMEOUT, Failure, Message, Refused

_TLS_PORT, _SUBMISSION_PORT = 465, 587
_LOGIN_PAUSE = 3600.0  # s; a few failed logins in half an hour lock many accounts
_LOGGED_IN, _GO_ON, _LOGIN_NEEDED = 235, 334, 530


@dataclass(frozen=True)
class Mail:
    url: str
    sender: str
    recipients: Sequence[str]
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None

    @property
    def _name(self) -> str:
        return f"The mail server {urlsplit(self.url).netloc}"

    def send(self, message: Message, recipients: Sequence[str]) -> dict[str, Failure]:
        addresses = {parseaddr(x)[1]: x for x in recipients}
        try:
            with self._session() as server:
                refused = server.send_message(self._mail(message), to_addrs=list(addresses))
        except smtplib.SMTPRecipientsRefused as error:
            # A server that hangs up midway has sent nothing to the others either.
            refused = dict.fromkeys(addresses, (421, b"hangs up")) | error.recipients
        except smtplib.SMTPAuthenticationError as error:
            said = http.excerpt(error.smtp_error)
            text = f"{self._name} refuses the login ({said}). Check the username and password, and restart Twin."
            return dict.fromkeys(recipients, Unavailable(text, _LOGIN_PAUSE))
        except (smtplib.SMTPSenderRefused, smtplib.SMTPDataError) as error:
            return dict.fromkeys(recipients, self._failure("the alert", error.smtp_code, error.smtp_error))
        except (OSError, UnicodeError) as error:
            cause = http.excerpt(str(error)) or type(error).__name__
            text = f"{self._name} takes no alert ({cause}). Check mail under [alerts]."
            return dict.fromkeys(recipients, Unavailable(text))
        return {addresses[x]: self._failure(x, *answer) for x, answer in refused.items()}

    def _failure(self, what: str, code: int, said: bytes | str) -> Failure:
        text = f"{self._name} refuses {what} ({code} {http.excerpt(said)})."
        if code < 500:
            return Unavailable(f"{text} Twin tries again.")
        if code == _LOGIN_NEEDED:
            return Unavailable(f"{text} Give mail under [alerts] a username.", _LOGIN_PAUSE)
        return Refused(f"{text} Check mail under [alerts].")

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        """A password is only ever sent encrypted."""
        address = urlsplit(self.url)
        context = ssl.create_default_context(cafile=self.ca_file)
        encrypted = address.scheme == "smtps" or address.port == _TLS_PORT
        server: smtplib.SMTP
        if encrypted:
            server = smtplib.SMTP_SSL(address.hostname or "", address.port or 0, timeout=TIMEOUT, context=context)
        else:
            server = smtplib.SMTP(address.hostname or "", address.port or 0, timeout=TIMEOUT)
        try:
            if not encrypted and (self.username or self.ca_file or address.port == _SUBMISSION_PORT):
                server.starttls(context=context)
            if self.username:
                _log_in(server, self.username, self.password or "")
            yield server
        finally:
            with suppress(OSError):  # a poor goodbye must not send it again
                server.quit()
            server.close()

    def _mail(self, message: Message) -> EmailMessage:
        mail = EmailMessage(SMTP.clone(cte_type="7bit"))
        mail["From"] = self.sender
        mail["To"] = ", ".join(self.recipients)
        # A header would decode =?…?= as if it were an encoding of other text.
        mail["Subject"] = " ".join(message["subject"].split()).replace("=?", "= ?")
        mail["Date"] = format_datetime(datetime.fromisoformat(message["time"]))
        mail["Message-ID"] = f"<{message['id']}@twin.invalid>"
        mail["Auto-Submitted"] = "auto-generated"
        mail.set_content(message["body"])
        for name, page in message.get("pages", {}).items():
            mail.add_attachment(page, subtype="html", filename=name)
        return mail


def _log_in(server: smtplib.SMTP, username: str, password: str) -> None:
    """Once, in UTF-8. smtplib's own login knows only ASCII, and tries a wrong password with every mechanism."""
    server.ehlo_or_helo_if_needed()
    if "PLAIN" in server.esmtp_features.get("auth", "").upper():
        mechanism, answers = "PLAIN", [f"\0{username}\0{password}"]
    else:
        mechanism, answers = "LOGIN", [username, password]
    code, said = server.docmd("AUTH", mechanism)
    for answer in answers:
        if code == _GO_ON:
            code, said = server.docmd(b64encode(answer.encode()).decode())
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, said)
