"""A connection to each kind of database that only reads, gives up in time, and keeps the password to itself."""

import time
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from connectors.backoff import Unavailable
from connectors.points import SourceError

_CONNECTING, _LONGEST_QUERY = 10, 120  # s
_LONGEST_FILE_READ = 10  # s; a reader keeps an SQLite file's logger from writing, or from its checkpoint
_ENCRYPTING = "require", "verify-ca", "verify-full"
PLAIN_REMEDY = "Add TLS to the url. Or, on a network that you trust, add plain_password = true under [sql]."


def engine_for(address: str, folder: Path, password: str | None, plain_password: bool) -> tuple[sa.Engine, str]:
    """The engine for a database's url, and its name without the password. It holds no connection between polls."""
    try:
        url = sa.make_url(address)
        name = url.set(query={}).render_as_string()
        if url.get_backend_name() == "sqlite":
            return _sqlite(url, folder), name
        url = url.set(password=password)
        if url.get_backend_name() in ("postgresql", "postgres"):
            return _postgresql(url, plain_password), name
        if url.drivername.removesuffix("+pymysql") in ("mysql", "mariadb"):
            return _mysql(url, plain_password), name
        return sa.create_engine(url, poolclass=sa.NullPool), name
    except ImportError as error:
        raise SourceError(f"sql: the url needs the driver {error.name}. Install it with pip.") from None
    except (SQLAlchemyError, ValueError):
        raise SourceError("sql: the url is not SQLAlchemy's. Write it like postgresql://user@host/database.") from None


def _sqlite(url: sa.URL, folder: Path) -> sa.Engine:
    path = folder / (url.database or "").removeprefix("file:")
    url = url.set(database=path.resolve().as_uri(), query={"mode": "ro", "uri": "true"})
    engine = sa.create_engine(url, poolclass=sa.NullPool)

    @sa.event.listens_for(engine, "connect")
    def limit(connection: Any, _: object) -> None:
        deadline = time.monotonic() + _LONGEST_FILE_READ
        connection.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)

    return engine


def _postgresql(url: sa.URL, plain_password: bool) -> sa.Engine:
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg"):
        limits = {"connect_timeout": str(_CONNECTING), "options": f"-c statement_timeout={_LONGEST_QUERY}s"}
        if not (plain_password or url.query.get("sslmode") in _ENCRYPTING):
            limits["require_auth"] = "!password"
        url = url.set(drivername="postgresql+psycopg", query=limits | dict(url.query))
    return sa.create_engine(url, poolclass=sa.NullPool, execution_options={"postgresql_readonly": True})


class _NoPlainLogin:
    def __init__(self, _: object) -> None:
        raise Unavailable(f"The database asks for the password unencrypted. {PLAIN_REMEDY}")


def _mysql(url: sa.URL, plain_password: bool) -> sa.Engine:
    options: dict[str, Any] = {"connect_timeout": _CONNECTING, "read_timeout": _LONGEST_QUERY}
    if not (plain_password or any(key.startswith("ssl") for key in url.query)):
        options["auth_plugin_map"] = {"mysql_clear_password": _NoPlainLogin, "dialog": _NoPlainLogin}
    options = {key: x for key, x in options.items() if key not in url.query}
    engine = sa.create_engine(url.set(drivername="mysql+pymysql"), poolclass=sa.NullPool, connect_args=options)

    @sa.event.listens_for(engine, "connect")
    def limit(connection: Any, _: object) -> None:
        is_mariadb = "mariadb" in connection.get_server_info().lower()
        longest = (
            f"max_statement_time = {_LONGEST_QUERY}" if is_mariadb else f"max_execution_time = {_LONGEST_QUERY}000"
        )
        connection.query(f"SET SESSION {longest}")
        connection.query("SET SESSION TRANSACTION READ ONLY")

    return engine
