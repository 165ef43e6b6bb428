"""A file that is sent through the dashboard. What its user has settled is kept in the plant file, for the next one."""

import tempfile
import threading
import time
import tomllib
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import tomlkit

from connectors.files.conventions import Conventions
from connectors.points import SourceError
from twin.errors import InputError, StoreError
from twin.history.file_settings import conventions_for, settled
from twin.history.files import NoSignal, Tally
from twin.history.gate import Gate
from twin.plant.file import build_plant, load_plant
from twin.plant.plant import Plant
from twin.plant.quantities import conversion
from twin.replies.data_shapes import Imported
from twin.service.importing import described, import_files
from twin.store import Store

_editing = threading.Lock()


def upload(store: Store, body: bytes, name: str, stated: Conventions, who: str, *, preview: bool) -> Imported:
    plant = _with_present_files(store.plant)
    for heading, signal in filter(lambda x: x[1], stated.signals.items()):
        plant.check_signal(signal)
        conversion(plant.signals[signal].quantity, stated.units.get(heading))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, _file_name(name))
        path.write_bytes(body)
        tally = Tally()
        try:
            found = import_files(store, [path], stated, who, name, preview=preview, tally=tally, gate=Gate(plant))
        except StoreError:
            raise
        except (SourceError, InputError) as error:
            text = _for_the_page(str(error), path)
            if preview and isinstance(error, NoSignal) and tally.columns:  # its user can name the signals
                return {**described(tally), "warnings": [text], "new": 0}
            raise InputError(text) from None
        warnings = [text.replace(f"{path}: ", "") for text in found["warnings"]]
        if not preview:
            warnings += _remember(plant, path, stated)
    if found.get("stored"):
        store.jobs.request("forecast", "upload", "", time.time())
    return {**found, "warnings": warnings}


def _file_name(name: str) -> str:
    last = "".join(filter(str.isprintable, name)).replace("\\", "/").rpartition("/")[2]
    return last.encode()[-200:].decode(errors="ignore").strip(". ") or "upload"


def _for_the_page(text: str, path: Path) -> str:
    """It names no flag of the command line."""
    text = text.replace(str(path), "The file")
    text = text.replace("Pass --day-first or --month-first", "Choose the order of its dates")
    return text.replace("Pass --decimal point or --decimal comma", "Choose its decimal mark")


def _with_present_files(plant: Plant) -> Plant:
    """With the [[files]] that the plant file has by now."""
    with suppress(InputError):
        files = load_plant(plant.path).file.files
        if files != plant.file.files:
            plant = copy(plant)
            object.__setattr__(plant, "file", plant.file.model_copy(update={"files": files}))
    return plant


def _remember(plant: Plant, path: Path, stated: Conventions) -> list[str]:
    """Returns what its user must be told."""
    conventions = conventions_for(plant, path, stated)
    is_news = stated != Conventions() or conventions == Conventions()
    if not (entry := settled(path, conventions) if is_news else {}):
        return []
    try:
        with _editing:
            _add_entry(plant.path, entry)
    except (OSError, InputError, ValueError) as error:
        lines = " ".join(tomlkit.dumps({"files": [entry]}).split())
        cause = getattr(error, "strerror", None) or error
        return [f"The plant file could not be changed ({cause}). To read the next file the same way, add: {lines}"]
    return []


def _add_entry(path: Path, entry: dict[str, Any]) -> None:
    """Before the other entries, and in place of one for the same files. The rest of the text stays as it is."""
    before = path.read_bytes().decode("utf-8-sig")
    document = tomlkit.parse(before)
    earlier = document.pop("files", [])
    entries = tomlkit.aot()
    entries.append(tomlkit.item(entry))
    for x in earlier if isinstance(earlier, list) else [earlier]:
        if (x.get("match"), x.get("columns")) != (entry["match"], entry["columns"]):
            entries.append(tomlkit.item(x.unwrap()))
    text = f"{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps({'files': entries})}"
    build_plant(tomllib.loads(text), path)
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        changed = Path(folder, target.name)
        changed.touch()
        changed.chmod(target.stat().st_mode)
        changed.write_bytes(text.encode())
        changed.replace(target)
