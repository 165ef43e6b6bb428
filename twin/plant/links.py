"""The keys of a plant file for the world outside: its sources, files, alerts and the service's address."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parseaddr
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PositiveInt, StrictInt, model_validator

from twin.sections import Section


def _address(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"should look like {' or '.join(f'{scheme}://host:port' for scheme in schemes)}.")
        if parts.username or parts.password:
            raise ValueError("holds credentials. Give `username`, and the password by environment or `password_file`.")
        return url

    return AfterValidator(check)


def _text(text: str) -> str:
    if (
        not text.strip()
        or re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", text)
        or text.endswith("\\")
        or len(text) > 200
    ):
        raise ValueError("should be one line of 1 to 200 characters that does not end in a backslash.")
    return text


def _topic(topic: str) -> str:
    if "#" in topic or "+" in topic:
        raise ValueError("should be one topic, without the wildcards + and #.")
    return topic


def _filter(topic: str) -> str:
    *levels, last = topic.split("/")
    if "#" in levels or any(x not in ("#", "+") and ("#" in x or "+" in x) for x in (*levels, last)):
        raise ValueError('should have + only as a whole level, and # only as the last one, such as "plant/+/tank/#".')
    return topic


def _database(url: str) -> str:
    if re.search(r"://[^/@]*:.*@|(password|passwd|pwd)(=|%3d)", url, re.IGNORECASE):
        raise ValueError("holds a password. Give it in TWIN_SQL_PASSWORD or `password_file`.")
    if "://" not in url:
        raise ValueError("should look like postgresql://user@host/database or sqlite:///file.db.")
    return url


def _query(text: str) -> str:
    if not re.search(r"(?<![:\w]):since\b", text):
        raise ValueError("should take :since, as in SELECT time, tag, value FROM readings WHERE time >= :since.")
    if not re.match(r"(\s|\(|--[^\n]*\n|/\*[^*]*\*/)*(select|with)\b", text, re.IGNORECASE):
        raise ValueError("should be one SELECT, as Twin only reads.")
    return text


def _time_format(form: str) -> str:
    moment = datetime(2024, 3, 14, tzinfo=UTC)
    with suppress(ValueError, re.error):
        if datetime.strptime(moment.strftime(form), form).date() == moment.date():  # noqa: DTZ007
            return form
    raise ValueError('should name year, month and day as strptime does, such as "%d.%m.%y %H:%M".')


def _mail_server(server: str) -> str:
    parts = urlsplit(url := server if "://" in server else f"smtp://{server}")
    if parts.scheme not in ("smtp", "smtps") or not parts.hostname or parts.port == 0 or parts.username:
        raise ValueError("should look like host:port, or smtps://host:port. Give a login as `username`.")
    return url


def _mailbox(address: str) -> str:
    if not re.fullmatch(r"[^@\s,;]+@[^@\s,;]+", parseaddr(address)[1]) or address.count("@") > 1:
        raise ValueError("should be one address, such as name@example.org. Give several in a list.")
    return address


Text = Annotated[str, AfterValidator(_text)]
Topic = Annotated[Text, AfterValidator(_topic)]
Good = list[StrictInt | Text]  # the source's own verdicts on good values
Mailbox = Annotated[Text, AfterValidator(_mailbox)]


class Mqtt(Section):
    url: Annotated[str, _address("mqtt", "mqtts")]
    prefix: Topic = "twin"
    client_id: Text | None = None
    username: Text | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    commands: bool = False
    topics: list[Annotated[Text, AfterValidator(_filter)]] = []  # gateway topics, whose payloads name their tags
    rebirth: bool = False
    retain: bool = True
    time_key: Text | None = None
    plain_password: bool = False  # whether it may cross the network unencrypted
    good: Good = []


class Influx(Section):
    url: Annotated[str, _address("http", "https")]
    database: Text | None = None
    bucket: Text | None = None
    org: Text | None = None
    measurement: Text = "plant"
    retention_policy: Text | None = None
    write: bool = True
    where: dict[Text, Text] = {}
    username: Text | None = None
    password_file: str | None = None
    token_file: str | None = None
    plain_password: bool = False
    ca_file: str | None = None
    good: Good = []
    poll_seconds: float = Field(default=10, ge=0.1)

    @model_validator(mode="after")
    def _names_a_database(self) -> "Influx":
        if len(self.given("database", "bucket")) != 1:
            raise ValueError("needs a database (InfluxDB 1 and 3) or else a bucket (InfluxDB 2).")
        return self


class Weather(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    url: Annotated[str, _address("http", "https")] = "https://api.open-meteo.com/v1/forecast"
    key_file: str | None = None
    plain_password: bool = False
    poll_seconds: float = Field(default=3600, ge=0.1)

    @model_validator(mode="after")
    def _holds_no_key(self) -> "Weather":
        if "apikey" in urlsplit(self.url).query.lower():
            raise ValueError("has a key in its url. Give it in TWIN_WEATHER_KEY or `key_file`.")
        return self


class Files(Section):
    """How to read the data files whose names match."""

    match: Text = "*"
    sheet: Text | list[Text] = []
    header_rows: PositiveInt | list[PositiveInt] = []  # their lines
    time: Text | None = None  # the heading of its column
    time_format: Annotated[Text, AfterValidator(_time_format)] | None = None
    day_first: bool | None = None
    decimal: Literal["point", "comma"] | None = None
    good: Good = []
    names: Text | None = None  # in a long table, the headings of the columns of names and of values
    values: Text | None = None
    columns: list[str] = []  # its headings. A file under another name that has most of them is read the same way
    signals: dict[str, str] = {}  # by heading. An empty one is left out
    units: dict[str, Text] = {}  # likewise

    @model_validator(mode="after")
    def _is_long_or_not(self) -> "Files":
        if len(self.given("names", "values")) == 1:
            raise ValueError("needs names and values together.")
        return self


class Folder(Section):
    path: str = Field(min_length=1, pattern=r"^[^\x00]*$")
    pattern: Text = "*"  # of the files' names
    poll_seconds: float = Field(default=10, ge=0.1)


class Sql(Section):
    url: Annotated[str, AfterValidator(_database)]
    query: Annotated[str, Field(max_length=20_000), AfterValidator(_query)]
    good: Good = []
    password_file: str | None = None
    plain_password: bool = False
    poll_seconds: float = Field(default=30, ge=0.1)


class OpcUa(Section):
    url: Annotated[str, _address("opc.tcp")]
    username: Text | None = None
    password_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    server_cert_file: str | None = None
    plain_password: bool = False
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    sample_seconds: float = Field(default=10, ge=0)

    @model_validator(mode="after")
    def _is_secured_or_not(self) -> "OpcUa":
        files = self.given("cert_file", "key_file", "server_cert_file")
        if len(files) < 3 and (files or "policy" in self.model_fields_set):
            raise ValueError("needs cert_file, key_file and server_cert_file together, to sign and encrypt.")
        return self


class Mail(Section):
    to: Mailbox | Annotated[list[Mailbox], Field(min_length=1, max_length=50)]
    sender: Mailbox = Field(alias="from")
    server: Annotated[Text, AfterValidator(_mail_server)]
    username: Text | None = None
    password_file: str | None = None
    ca_file: str | None = None


class Alerts(Section):
    webhook: Annotated[str, _address("http", "https")] | None = None
    notify: Annotated[list[str], Field(max_length=20)] = []  # Apprise's addresses
    mail: Mail | None = None
    heartbeat: Annotated[str, _address("http", "https")] | None = None
    heartbeat_seconds: float = Field(default=60, ge=0.1)
    plain_password: bool = False
    risk: float = Field(default=0.2, ge=0.02, le=0.99)  # from which on someone is told
    report: bool = False  # mail each month's

    @property
    def addresses(self) -> dict[str, str]:
        """By the name of their channel."""
        numbered = {f"notify {i}" if i > 1 else "notify": url for i, url in enumerate(self.notify, 1)}
        return {"webhook": self.webhook, **numbered} if self.webhook else numbered

    @property
    def channels(self) -> list[str]:
        return [*self.given("mail"), *self.addresses]

    @model_validator(mode="after")
    def _can_mail_a_report(self) -> "Alerts":
        if self.report and not self.mail:
            raise ValueError("has report = true, but no mail to send it by. Add mail.")
        return self


class Service(Section):
    retention_days: int | None = Field(default=None, ge=400)
    private: bool | None = None  # whether reading needs the token. By default it does beyond loopback
    url: Annotated[Text, _address("http", "https")] | None = None  # at which people reach the dashboard
    hosts: list[Text] = []  # other names under which they do

    @property
    def host_names(self) -> set[str]:
        return {x.lower() for x in (*self.hosts, urlsplit(self.url or "").hostname) if x}
