"""What the twin has learnt, day by day, and each calibration attempt."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from twin.calibration.estimation import Attempt
from twin.cycle import KNOWN_DAYS
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.issued import RECORD_DAYS, Issued
from twin.influent.fractionation import Fractions
from twin.plant.plant import Plant
from twin.simulation.states import States
from twin.store import records
from twin.store.database import Database

_EQUATIONS = 2  # raise it when the model or the forecast changes so much that what was learnt no longer holds


@dataclass(frozen=True)
class Recorded:
    id: int
    who: str
    attempt: Attempt


def _daily(checkpoint: Checkpoint | None) -> dict[str, Mapping[date, Any]]:
    """By the kind under which each day's entry is stored."""
    x = checkpoint or Checkpoint(date.min, date.min)
    return {
        "fractions": x.fractions,
        "states": x.ensembles,
        "hindcast": x.hindcast,
        "record": x.record,
        "learnt": x.learnt,
    }


class Checkpoints:
    def __init__(self, database: Database) -> None:
        self._database = database

    def load(self, plant: Plant, states: States) -> tuple[Checkpoint | None, bool]:
        """The last checkpoint, and whether it was made for the plant as it is described now."""
        if not (head := self._database.document("twin")):
            return None, False
        origin, day = date.fromisoformat(head["origin"]), date.fromisoformat(head["day"])
        known, recorded = day - timedelta(KNOWN_DAYS), day - timedelta(RECORD_DAYS)
        described = records.description(plant)
        named = self._days("states", known)
        same = head.get("description", described) == described
        same = same and head["parameters"].keys() <= {*plant.parameters, *plant.values}
        same = same and all(x["states"].keys() >= set(states.names) for x in named.values())
        ensembles = {d: records.to_ensemble(x, states) for d, x in named.items()}
        learnt = {
            d: {name: (x[0], x[1]) for name, x in known.items()} for d, known in self._days("learnt", recorded).items()
        }
        daily = self.fractions(known), ensembles, self._days("hindcast", recorded), self.issued(recorded), learnt
        pinned, upsets = head.get("pinned", []), frozenset(map(date.fromisoformat, head.get("upsets", [])))
        return Checkpoint(origin, day, head["parameters"], head["usual"], *daily, pinned, upsets), same

    def are_outdated(self) -> bool:
        """Whether they were learnt under equations that have changed since."""
        head = self._database.document("twin")
        return bool(head) and head.get("equations") != _EQUATIONS

    def save(self, checkpoint: Checkpoint, saved: Checkpoint | None, plant: Plant, states: States) -> None:
        """Store a checkpoint.

        Only what differs from `saved` is written. Past fractions and forecasts stay; past states go.
        """
        written: dict[str, Callable[[Any], Any]] = {
            "fractions": records.from_fractions,
            "states": lambda ensemble: records.from_ensemble(ensemble, states),
            "hindcast": dict,
            "learnt": dict,
            "record": lambda issued: {signal: records.from_issued(x) for signal, x in issued.items()},
        }
        now, before = _daily(checkpoint), _daily(saved)
        rows = [
            (kind, str(day), json.dumps(written[kind](x)))
            for kind, days in now.items()
            for day, x in days.items()
            if x is not before[kind].get(day)
        ]
        head = {
            "origin": str(checkpoint.origin),
            "day": str(checkpoint.day),
            "parameters": checkpoint.parameters,
            "usual": checkpoint.usual,
        }
        head |= {"pinned": checkpoint.pinned, "upsets": sorted(map(str, checkpoint.upsets))}
        described = records.description(plant)
        with self._database.transaction():
            before_now = (self._database.document("twin") or {}).get("description", described)
            if before_now["model"] != described["model"]:
                last = self._database.one("SELECT max(id) FROM attempts") or 0
                self._database.put_document("first_of_model", last + 1)
            self._database.write_many("INSERT OR REPLACE INTO days VALUES (?, ?, ?)", rows)
            for kind in "states", "hindcast", "learnt":
                kept = kind, str(min(now[kind], default=checkpoint.day)), str(checkpoint.day)
                self._database.write("DELETE FROM days WHERE kind = ? AND day NOT BETWEEN ? AND ?", *kept)
            self._database.put_document("twin", head | {"description": described, "equations": _EQUATIONS})

    def first_of_model(self) -> int:
        """The first calibration since the plant file's model was last changed."""
        return int(self._database.document("first_of_model") or 0)

    def fractions(self, first: date) -> dict[date, Fractions]:
        return {day: records.to_fractions(x) for day, x in self._days("fractions", first).items()}

    def issued(self, first: date) -> dict[date, dict[str, Issued]]:
        days = self._days("record", first).items()
        return {day: {signal: records.to_issued(x) for signal, x in signals.items()} for day, signals in days}

    def _days(self, kind: str, first: date) -> dict[date, Any]:
        query = "SELECT day, body FROM days WHERE kind = ? AND day >= ? ORDER BY day"
        return {date.fromisoformat(day): json.loads(body) for day, body in self._database.rows(query, kind, str(first))}

    def forget(self, before: date) -> None:
        self._database.write("DELETE FROM days WHERE day < ?", str(before))

    def add_attempt(self, attempt: Attempt, who: str) -> int:
        return self._database.write(
            "INSERT INTO attempts VALUES (NULL, ?, ?)", who, json.dumps(records.from_attempt(attempt))
        )

    def attempts(self, count: int = -1) -> list[Recorded]:
        """The last ones, oldest first."""
        rows = self._database.rows("SELECT id, who, body FROM attempts ORDER BY id DESC LIMIT ?", count)
        return [Recorded(key, who, records.to_attempt(json.loads(body))) for key, who, body in reversed(rows)]
