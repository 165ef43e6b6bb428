"""The sources that the plant file sets up, with their secrets and what they need to know of its signals."""

import hashlib
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from connectors import weather
from connectors.files.conventions import Conventions
from connectors.folder import FolderSource
from connectors.influx import client
from connectors.influx.source import InfluxSource, Query
from connectors.mqtt import link, session
from connectors.mqtt.prefix import Owner, client_id_for
from connectors.mqtt.source import MqttSource, Options
from connectors.points import Series, SourceError
from connectors.sources import Source
from twin.errors import InputError
from twin.history.files import read_file
from twin.history.gate import Gate
from twin.plant import links
from twin.plant.catalogue import RAIN
from twin.plant.plant import Plant
from twin.service.importing import survey
from twin.service.publishing import INFLUX, MQTT
from twin.service.secrets import beside, check_encrypted, secret
from twin.store import Store


def sources_of(plant: Plant, store: Store | None = None) -> dict[str, Source]:
    """The live sources that the plant file sets up.

    Without a store they are a trial, which does not disturb a service that runs.
    """
    makers: dict[str, Callable[[Plant, Any], Source]] = {
        MQTT: partial(_mqtt, store=store),
        INFLUX: _influx,
        "folder": _folder,
        "sql": _sql,
        "opcua": _opcua,
        "weather": _weather,
    }
    return {name: make(plant, settings) for name, make in makers.items() if (settings := getattr(plant.file, name))}


def _mqtt(plant: Plant, settings: links.Mqtt, store: Store | None) -> Source:
    prefix = settings.prefix.rstrip("/")
    files = [beside(plant, x) for x in (settings.ca_file, settings.cert_file, settings.key_file)]
    password = secret(plant, "TWIN_MQTT_PASSWORD", settings.password_file)
    if password and settings.username and not (settings.url.startswith("mqtts") or any(files)):
        check_encrypted(plant, MQTT, urlsplit(settings.url).hostname, "Use mqtts://")
    own = [x.options.topic for x in plant.entries if x.options.topic]
    if store:
        saved = store.database.document(f"cursor:{MQTT}")
        client_id = settings.client_id or session.client_in(saved, settings.url, prefix)
        client_id = client_id or client_id_for(plant.file.name, prefix)
        topics = settings.topics
    else:
        client_id = f"twin-{secrets.token_hex(8)}"
        # A member of a shared subscription would take messages from the others.
        topics = [re.sub(r"^\$(share/[^/]+|queue)/", "", x) for x in settings.topics]
    ca_file, cert_file, key_file = files
    access = link.Access(
        settings.url, client_id, settings.username, password, ca_file, cert_file, key_file, settings.retain
    )
    owner = Owner(plant.file.name, _id_of(store) if store else None)
    commands = settings.commands and bool(store)
    options = Options(
        prefix, owner, topics, own, plant.zone, commands, settings.rebirth, settings.time_key, settings.good
    )
    return MqttSource(access, options)


def _id_of(store: Store) -> str:
    if not store.database.document("id"):
        store.database.put_document("id", secrets.token_hex(8))
    return str(store.database.document("id"))


def _influx(plant: Plant, settings: links.Influx) -> Source:
    password = secret(plant, "TWIN_INFLUX_PASSWORD", settings.password_file)
    token = secret(plant, "TWIN_INFLUX_TOKEN", settings.token_file)
    if (token or (password and settings.username)) and settings.url.startswith("http:"):
        check_encrypted(plant, INFLUX, urlsplit(settings.url).hostname, "Use https://")
    # InfluxDB 2 maps the bucket "a/b" to the database a and its retention policy b.
    database, _, own_policy = (settings.database, "", "") if settings.database else str(settings.bucket).partition("/")
    login = settings.username, password, token, beside(plant, settings.ca_file)
    access = client.Access(settings.url, database, settings.org, *login, settings.retention_policy, own_policy)

    def identity(fields: list[str]) -> str:
        source = settings.url, settings.database, settings.bucket, settings.measurement, settings.where, fields
        return repr((source, _mapping(plant), named, settings.retention_policy, settings.good))

    def wanted(measurement: str, field: str) -> bool:
        entries = (x for name in gate.signals_for(field) for x in plant.entries_of(name))
        return any((x.options.measurement or settings.measurement) == measurement for x in entries)

    gate, named = Gate(plant), [x.options.measurement for x in plant.entries if x.options.measurement]
    measurements = list(dict.fromkeys([settings.measurement, *named]))
    query = Query(measurements, settings.where, wanted, identity, plant.file.schedule.horizon_days)
    return InfluxSource(client.Influx(access, settings.good), query, settings.poll_seconds)


def _folder(plant: Plant, settings: links.Folder) -> Source:
    gate, conventions = Gate(plant), Conventions()

    def reader(path: Path, warn: Callable[[str], None]) -> Iterator[Series]:
        try:
            for text in survey(gate, [path], conventions)["warnings"]:
                warn(text)
        except InputError as error:
            raise SourceError(str(error)) from None
        return read_file(gate, path, conventions, lambda _: None)

    path, identity = plant.path.parent / settings.path, _identity(plant, settings.path, plant.file.files)
    return FolderSource(path, settings.pattern, reader, identity, settings.poll_seconds)


def _sql(plant: Plant, settings: links.Sql) -> Source:
    with _extra(plant, "sql"):
        from connectors.sql import source as sql

    gate, password = Gate(plant), secret(plant, "TWIN_SQL_PASSWORD", settings.password_file)
    wanted, identity = (
        lru_cache(10_000)(lambda x: bool(gate.signals_for(x))),
        _identity(plant, settings.url, settings.query, settings.good),
    )
    login = password, settings.plain_password
    query = sql.Query(
        settings.url, settings.query, plant.path.parent, plant.zone, wanted, identity, *login, settings.good
    )
    return sql.SqlSource(query, settings.poll_seconds)


def _opcua(plant: Plant, settings: links.OpcUa) -> Source:
    with _extra(plant, "opcua"):
        from connectors.opcua import source as opcua

    password = secret(plant, "TWIN_OPCUA_PASSWORD", settings.password_file)
    own, key, server = (beside(plant, x) for x in (settings.cert_file, settings.key_file, settings.server_cert_file))
    access = opcua.Access(
        settings.url, settings.username, password, own, key, server, settings.policy, settings.plain_password
    )
    tags = dict.fromkeys(x.tag for _, x, _ in plant.entries if x.tag and opcua.is_node_id(x.tag))
    return opcua.OpcUaSource(access, list(tags), _identity(plant, settings.url), settings.sample_seconds)


def _weather(plant: Plant, settings: links.Weather) -> Source:
    key, days = secret(plant, "TWIN_WEATHER_KEY", settings.key_file), plant.file.schedule.horizon_days + 2
    if key and settings.url.startswith("http:"):
        check_encrypted(plant, "weather", urlsplit(settings.url).hostname, "Use https://")
    request = weather.Request(settings.url, settings.latitude, settings.longitude, days, RAIN, key)
    return weather.WeatherSource(request, settings.poll_seconds)


def _mapping(plant: Plant) -> str:
    return repr([(name, x.tag, x.where, x.unit) for name, x, _ in plant.entries if x.tag or x.where or x.unit])


def _identity(plant: Plant, *settings: object) -> str:
    """Of all that decides what a source yields."""
    parts = settings, _mapping(plant), plant.file.timezone, sorted(plant.sheet.places)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@contextmanager
def _extra(plant: Plant, name: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(
            f"{plant.path}: [{name}] needs an extra. In Twin's folder, run: pip install '.[{name}]'"
        ) from None
