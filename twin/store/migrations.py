"""Bring a store to the present format: after a backup, and in one transaction, so that a kill leaves it as it was."""

import logging
from collections.abc import Callable

from twin.errors import AlreadyRunning, StoreError
from twin.store import format1, format2
from twin.store.database import Database
from twin.store.format2 import Stated

_log = logging.getLogger(__name__)
_APPLICATION = 0x5457494E  # "TWIN"
_PATIENCE = 10  # s; another command may be migrating

# Entry n takes a store from format n to format n + 1. It sees plain values alone, so no later change can break it.
MIGRATIONS: list[Callable[[Database, Stated], None]] = [format1.create, format1.upgrade, format2.upgrade]


def migrate(database: Database, stated: Stated) -> None:
    if _format(database) == 0:
        _apply(database, stated)
    for waited in range(_PATIENCE + 1):
        if (found := _format(database)) == len(MIGRATIONS):
            break
        try:
            # An older service that still runs would go on writing in its own format.
            with database.sole_use(patience=1):
                _back_up(database)
                _apply(database, stated)
                break
        except AlreadyRunning:
            if waited == _PATIENCE:
                remedy = "Stop it, and run this again; the store is untouched."
                raise StoreError(
                    f"{database.path}: has format {found}, and a Twin still runs on it. {remedy}"
                ) from None
    database.rows("PRAGMA journal_mode = WAL")  # a restored backup comes without it


def _format(database: Database) -> int:
    query = "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
    version, application, tables = database.rows(f"{query} FROM pragma_user_version, pragma_application_id")[0]
    if tables and application != _APPLICATION:
        raise StoreError(f"{database.path}: is another program's database. Pass another --state.")
    if version > len(MIGRATIONS):
        remedy = "Upgrade Twin; the store is untouched."
        raise StoreError(f"{database.path}: has format {version}, from a newer Twin. {remedy}")
    return int(version)


def _back_up(database: Database) -> None:
    if (found := _format(database)) < len(MIGRATIONS):
        target = database.path.with_name(f"format-{found}.sqlite")
        database.back_up(target)
        _log.warning("Upgrading the store. It is kept as it was in %s, which you may delete later.", target)


def _apply(database: Database, stated: Stated) -> None:
    with database.transaction():
        for step in MIGRATIONS[_format(database) :]:
            step(database, stated)
        database.write(f"PRAGMA application_id = {_APPLICATION}")
        database.write(f"PRAGMA user_version = {len(MIGRATIONS)}")
