"""Whose prefix it is. Two plants under one would store each other's values, and overwrite each other's forecasts."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace

from connectors.mqtt.link import Access, Link


def client_id_for(plant: str, prefix: str) -> str:
    return "twin-" + hashlib.sha256(f"{plant}\n{prefix}".encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Owner:
    plant: str
    store: str | None  # an id that outlasts a change of name


class PrefixCheck:
    """Reads the retained status through a link of its own, as the lasting one would overwrite it with its will."""

    def __init__(self, access: Access, prefix: str, owner: Owner) -> None:
        self.link = Link(replace(access, client_id=f"{access.client_id}p"), {f"{prefix}/status": 0}, None)
        self._client = access.client_id
        self._prefix = prefix
        self._owner = owner
        self._other: str | None = None

    @property
    def problem(self) -> str:
        if self._other is None:
            return self.link.problem
        return (
            f'The prefix "{self._prefix}" on the broker belongs to the twin of "{self._other[:200]}", so this one uses '
            f"no MQTT. Set another prefix under [mqtt]. If that twin is gone, clear the retained {self._prefix}/status."
        )

    def is_free(self) -> bool:
        """False until that is known. A broker that admits only the lasting link's id cannot be asked."""
        asked = not self.link.problem and self.link.round_trip()
        for message in self.link.receive():
            self._other = self._other_in(message.payload)
        return self.link.login_refused or (asked and self._other is None)

    def _other_in(self, payload: bytes) -> str | None:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            status = json.loads(payload)
            plant, store = str(status["plant"]), status.get("store")
            if store and store == self._owner.store:
                return None
            if plant == self._owner.plant:  # a store that was set up again, or else a namesake
                return plant if store and self._owner.store and status["state"] == "online" else None
            return None if client_id_for(plant, self._prefix) == self._client else plant
        return None
