"""What the twin has learnt, day by day, and each calibration attempt."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from twin.calibration.estimation import Attempt
from twin.calibration.fractionation import Fractions
from twin.calibration.identifiability import Estimate
from twin.cycle import KNOWN_DAYS, Twin
from twin.forecast.correction import Issued
from twin.forecast.outlook import RECORD_DAYS
from twin.service.store.database import Database


def _arrays(forecast: Issued) -> dict[str, Any]:
    return {name: values.tolist() for name, values in vars(forecast).items()}


def _issued(body: dict[str, Any]) -> Issued:
    return Issued(**{name: np.array(values, float) for name, values in body.items()})


# By field of `Twin`: how one day's entry is written and read.
_KINDS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "fractions": (asdict, lambda body: Fractions(**body)),
    "states": (np.ndarray.tolist, np.array),
    "hindcast": (dict, dict),
    "record": (
        lambda day: {signal: _arrays(x) for signal, x in day.items()},
        lambda body: {signal: _issued(x) for signal, x in body.items()},
    ),
}


@dataclass(frozen=True)
class Recorded:
    id: int
    who: str
    attempt: Attempt


class Checkpoints:
    def __init__(self, database: Database) -> None:
        self._database = database

    def load(self) -> tuple[Twin, str] | None:
        """The last checkpoint, and the fingerprint of the plant that it was made for."""
        if not (head := self._database.document("twin")):
            return None
        origin, day = date.fromisoformat(head["origin"]), date.fromisoformat(head["day"])
        entries = {kind: self.days(kind, day - timedelta(KNOWN_DAYS)) for kind in ("fractions", "states")}
        entries |= {kind: self.days(kind, day - timedelta(RECORD_DAYS)) for kind in ("hindcast", "record")}
        return Twin(origin, day, head["parameters"], head["usual"], **entries), head["fingerprint"]

    def save(self, twin: Twin, fingerprint: str, saved: Twin | None) -> None:
        """Only what differs from `saved` is written. Past fractions and forecasts stay; past states go."""
        rows = []
        for kind, (written, _) in _KINDS.items():
            before: Mapping[date, Any] = getattr(saved, kind, {})
            changed = {day: x for day, x in getattr(twin, kind).items() if x is not before.get(day)}
            rows += [(kind, day.isoformat(), json.dumps(written(x))) for day, x in changed.items()]
        head = {"origin": str(twin.origin), "day": str(twin.day), "parameters": twin.parameters, "usual": twin.usual}
        with self._database.transaction():
            self._database.write_many("INSERT OR REPLACE INTO days VALUES (?, ?, ?)", rows)
            for kind in "states", "hindcast":
                kept = kind, str(min(getattr(twin, kind), default=twin.day)), str(twin.day)
                self._database.write("DELETE FROM days WHERE kind = ? AND day NOT BETWEEN ? AND ?", *kept)
            self._database.put_document("twin", head | {"fingerprint": fingerprint})

    def days(self, kind: str, first: date) -> dict[date, Any]:
        rows = self._database.rows(
            "SELECT day, body FROM days WHERE kind = ? AND day >= ? ORDER BY day", kind, str(first)
        )
        return {date.fromisoformat(day): _KINDS[kind][1](json.loads(body)) for day, body in rows}

    def forget(self, before: date) -> None:
        self._database.write("DELETE FROM days WHERE day < ?", str(before))

    def add_attempt(self, attempt: Attempt, who: str) -> int:
        return self._database.write("INSERT INTO attempts VALUES (NULL, ?, ?)", who, json.dumps(asdict(attempt)))

    def attempts(self, count: int = -1) -> list[Recorded]:
        """The last ones, oldest first."""
        found = []
        for key, who, text in self._database.rows("SELECT * FROM attempts ORDER BY id DESC LIMIT ?", count):
            body = json.loads(text)
            body["estimates"] = {name: Estimate(**x) for name, x in body["estimates"].items()}
            found.append(Recorded(key, who, Attempt(**body | {"window": body["window"] and tuple(body["window"])})))
        return found[::-1]
