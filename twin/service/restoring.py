"""Put a backup in the store's place, once it has been checked. What was there is kept beside it."""

import os
import re
import shutil
import tempfile
import time
from pathlib import Path

from twin.errors import InputError, StoreDamaged, StoreError
from twin.plant.plant import Plant
from twin.service import pulse
from twin.store import Store
from twin.store.database import FILE_NAME, Database


def restore(plant: Plant, backup: Path, folder: Path) -> Path | None:
    """Returns where the store that was there is now, if there was one."""
    if not backup.is_file():
        raise InputError(f"{backup}: there is no such file. Name one that `twin backup` wrote.")
    if Path(f"{backup}-wal").exists():
        raise InputError(f"{backup}: is a store in use, part of which is in {backup}-wal. Copy it with `twin backup`.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with Database.sole_use_of(folder), tempfile.TemporaryDirectory(dir=folder) as trial:
        copy = Path(trial, FILE_NAME)
        copy.touch(mode=0o600)
        shutil.copyfile(backup, copy)
        _check(plant, copy, backup)
        if hasattr(os, "geteuid") and os.geteuid() == 0:  # or else the service's own user could not open it
            shutil.chown(copy, folder.stat().st_uid, folder.stat().st_gid)
        kept = _set_aside(folder)
        copy.replace(folder / FILE_NAME)
    return kept


def _check(plant: Plant, copy: Path, backup: Path) -> None:
    """The copy is opened as the service would open it, so an older format is brought up to date."""
    try:
        database = Database(copy.parent, create=False)
        if database.one("PRAGMA integrity_check(1)") != "ok" or not database.one("SELECT count(*) FROM sqlite_master"):
            raise StoreDamaged
        database.close()
        database = Store(plant, copy.parent, create=False).database
        pulse.forget(database)
        database.close()
    except StoreDamaged:
        raise InputError(f"{backup}: is damaged, or no backup. Nothing was changed. Try an earlier one.") from None
    except StoreError as error:
        cause = re.sub(r"^.*?: |\. .*", "", str(error))  # without the copy's path, and the store's remedy
        raise InputError(f"{backup}: {cause}. Nothing was changed. Check the plant file and the backup.") from None


def _set_aside(folder: Path) -> Path | None:
    """With its journal, which must not be applied to the backup."""
    files = list(folder.glob(f"{FILE_NAME}*"))
    if not files:
        return None
    kept = Path(tempfile.mkdtemp(prefix=time.strftime("replaced-%Y-%m-%d-"), dir=folder))
    for file in files:
        file.rename(kept / file.name)
    return kept
