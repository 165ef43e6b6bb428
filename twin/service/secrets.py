"""Passwords and tokens, from the environment or from files."""

import os
import secrets
from pathlib import Path

from connectors.http import is_loopback
from twin.errors import InputError
from twin.plant.plant import Plant


def beside(plant: Plant, name: str | None) -> str | None:
    """A path in the plant file is relative to that file."""
    if name and not (plant.path.parent / name).is_file():
        raise InputError(f'{plant.path}: there is no file "{name}". Give its path from the plant file\'s folder.')
    return str(plant.path.parent / name) if name else None


def secret(plant: Plant, variable: str, file: str | None) -> str | None:
    path = beside(plant, file)
    try:
        return Path(path).read_text(encoding="utf-8-sig").strip() if path else os.environ.get(variable) or None
    except (OSError, UnicodeDecodeError):
        raise InputError(f"{path}: cannot be read. Save it as UTF-8, readable by the service's user.") from None


def check_encrypted(plant: Plant, table: str, host: str | None, remedy: str) -> None:
    """For a secret that is about to go to that host without encryption."""
    if not (is_loopback(host or "") or getattr(plant.file, table).plain_password):
        raise InputError(
            f"{plant.path}: [{table}] would send its password or token to {host} unencrypted. "
            f"{remedy}. Or, on a network that you trust, add plain_password = true there."
        )


def api_token(folder: Path) -> str:
    """`TWIN_TOKEN`, or else the one in the state folder, which is made at the first start."""
    if given := os.environ.get("TWIN_TOKEN", "").strip():
        return given
    path = folder / "token"
    if not path.is_file() or not path.read_text(encoding="utf-8").strip():
        path.touch(mode=0o600)
        path.write_text(secrets.token_urlsafe(32) + "\n", encoding="utf-8")
    return path.read_text(encoding="utf-8").strip()
