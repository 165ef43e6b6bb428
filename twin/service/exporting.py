"""Write the store's measurements to a file, without costing the user another."""

import csv
import re
from pathlib import Path
from typing import TextIO

from twin.errors import InputError
from twin.store import Store
from twin.store.export import HEADER, exported
from twin.store.rows import instrument_keys

_HEADERS = re.compile(",".join(HEADER) + "(,unit)?(,issued)?(,sample(,instrument)?)?")


def export_to(store: Store, out: Path, *, force: bool) -> list[str]:
    """An earlier export is replaced in one step. Returns what a damaged store could not give."""
    lost: list[str] = []

    def write(file: TextIO) -> None:
        csv.writer(file, lineterminator="\n").writerows(exported(store.database, store.plant, lost.append))

    if out.exists() and not out.is_file():  # a pipe or device
        with out.open("w", encoding="utf-8", newline="") as file:
            write(file)
        return lost
    if out.exists() and not force and not _is_export(out, store):
        raise InputError(f"{out}: exists, and is no earlier export. Choose another name, or pass --force.")
    target = out.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            write(file)
        if lost and target.exists() and target.stat().st_size and not force:
            raise InputError(f"the store is damaged, so {out} is kept: it may hold more. Choose another name.")
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return lost


def _is_export(path: Path, store: Store) -> bool:
    """It has an export's header, and starts with a stored signal. An empty file has nothing to lose."""
    with path.open(encoding="utf-8", errors="replace") as file:
        header, first = file.readline(200).strip(), file.readline(200).split(",")
    known = len(first) < 3 or first[1] in store.plant.signals or bool(instrument_keys(store.database, first[1]))
    return not path.stat().st_size or (bool(_HEADERS.fullmatch(header)) and known)
