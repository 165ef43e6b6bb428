"""The sources that the plant file sets up, with their secrets and what they need to know of its signals."""

import hashlib
import json
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from connectors import weather
from connectors.files.conventions import Conventions
from connectors.folder import FolderSource
from connectors.influx import client
from connectors.influx.source import InfluxSource, Query
from connectors.mqtt import link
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
from twin.service.secrets import beside, secret


def sources_of(plant: Plant, *, trial: bool = False) -> dict[str, Source]:
    """A `trial` does not disturb a service that runs."""
    makers: dict[str, Callable[[Plant, Any], Source]] = {
        MQTT: partial(_mqtt, trial=trial),
        INFLUX: _influx,
        "folder": _folder,
        "sql": _sql,
        "opcua": _opcua,
        "weather": _weather,
    }
    return {name: make(plant, settings) for name, make in makers.items() if (settings := getattr(plant.file, name))}


def _mqtt(plant: Plant, settings: links.Mqtt, trial: bool) -> Source:
    prefix = settings.prefix.rstrip("/")
    name = secrets.token_hex(8) if trial else hashlib.sha256(f"{plant.file.name}\n{prefix}".encode()).hexdigest()[:16]
    login = (not trial and settings.client_id) or f"twin-{name}", settings.username
    ca_file, cert_file, key_file = (beside(plant, x) for x in (settings.ca_file, settings.cert_file, settings.key_file))
    password = secret(plant, "TWIN_MQTT_PASSWORD", settings.password_file)
    access = link.Access(settings.url, *login, password, ca_file, cert_file, key_file, settings.retain)
    will = f"{prefix}/status", json.dumps({"state": "offline", "plant": plant.file.name}).encode()
    own = [x.options.topic for x in plant.entries if x.options.topic]
    # A member of a shared subscription would take messages from the others.
    topics = [re.sub(r"^\$(share/[^/]+|queue)/", "", x) for x in settings.topics] if trial else settings.topics
    commands = settings.commands and not trial
    options = Options(prefix, topics, own, plant.zone, commands, settings.rebirth, settings.time_key, settings.good)
    return MqttSource(access, options, None if trial else will)


def _influx(plant: Plant, settings: links.Influx) -> Source:
    password = secret(plant, "TWIN_INFLUX_PASSWORD", settings.password_file)
    token = secret(plant, "TWIN_INFLUX_TOKEN", settings.token_file)
    database, ca_file = settings.database or settings.bucket or "", beside(plant, settings.ca_file)
    access = client.Access(
        settings.url, database, settings.org, settings.username, password, token, ca_file, settings.retention_policy
    )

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
        from connectors import sql

    gate, password = Gate(plant), secret(plant, "TWIN_SQL_PASSWORD", settings.password_file)
    wanted, identity = (
        lru_cache(10_000)(lambda x: bool(gate.signals_for(x))),
        _identity(plant, settings.url, settings.query, settings.good),
    )
    query = sql.Query(
        settings.url, settings.query, plant.path.parent, plant.zone, wanted, identity, password, settings.good
    )
    return sql.SqlSource(query, settings.poll_seconds)


def _opcua(plant: Plant, settings: links.OpcUa) -> Source:
    with _extra(plant, "opcua"):
        from connectors import opcua

    password = secret(plant, "TWIN_OPCUA_PASSWORD", settings.password_file)
    own, key, server = (beside(plant, x) for x in (settings.cert_file, settings.key_file, settings.server_cert_file))
    access = opcua.Access(settings.url, settings.username, password, own, key, server, settings.policy)
    tags = dict.fromkeys(x.tag for _, x, _ in plant.entries if x.tag and opcua.is_node_id(x.tag))
    return opcua.OpcUaSource(access, list(tags), _identity(plant, settings.url), settings.sample_seconds)


def _weather(plant: Plant, settings: links.Weather) -> Source:
    key, days = secret(plant, "TWIN_WEATHER_KEY", settings.key_file), plant.file.schedule.horizon_days + 2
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
