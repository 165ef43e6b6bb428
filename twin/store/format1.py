"""Format 1 as it was released, and the way from it to format 2."""

from twin.store.database import Database

_TABLES = """
    CREATE TABLE signals (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE measurements (
        signal INTEGER NOT NULL, time REAL NOT NULL, daily INTEGER NOT NULL,
        value REAL NOT NULL, censored INTEGER NOT NULL, arrived REAL NOT NULL,
        PRIMARY KEY (signal, time, daily)
    ) WITHOUT ROWID;
    CREATE TABLE changes (id INTEGER PRIMARY KEY AUTOINCREMENT, earliest REAL NOT NULL, arrived REAL NOT NULL);
    CREATE TABLE marks (
        id INTEGER PRIMARY KEY AUTOINCREMENT, signal TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL,
        reason TEXT NOT NULL, who TEXT NOT NULL
    );
    CREATE TABLE days (kind TEXT NOT NULL, day TEXT NOT NULL, body TEXT NOT NULL, PRIMARY KEY (kind, day));
    CREATE TABLE attempts (id INTEGER PRIMARY KEY AUTOINCREMENT, who TEXT NOT NULL, body TEXT NOT NULL);
    CREATE TABLE jobs (
        id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, period REAL, trigger TEXT NOT NULL,
        who TEXT NOT NULL, target INTEGER, status TEXT NOT NULL, progress REAL NOT NULL DEFAULT 0,
        created REAL NOT NULL, finished REAL, message TEXT NOT NULL DEFAULT '', attempt INTEGER,
        UNIQUE (kind, period)
    );
    CREATE INDEX jobs_by_status ON jobs (status);
    CREATE INDEX jobs_by_kind ON jobs (kind, id);
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, sink TEXT NOT NULL, key TEXT, body BLOB NOT NULL, UNIQUE (sink, key)
    );
    CREATE TABLE documents (name TEXT PRIMARY KEY, body TEXT NOT NULL)
    """
_ADDED = (
    "ALTER TABLE measurements ADD COLUMN source TEXT NOT NULL DEFAULT ''",
    """CREATE TABLE replaced (
        signal INTEGER NOT NULL, time REAL NOT NULL, daily INTEGER NOT NULL, value REAL NOT NULL,
        censored INTEGER NOT NULL, arrived REAL NOT NULL, source TEXT NOT NULL
    )""",
    "CREATE INDEX replaced_by_time ON replaced (signal, time, daily)",
    """CREATE TRIGGER keep_replaced AFTER UPDATE ON measurements BEGIN
        INSERT INTO replaced VALUES (old.signal, old.time, old.daily, old.value, old.censored, old.arrived, old.source);
    END""",
    """CREATE TABLE plans (
        signal INTEGER NOT NULL, time REAL NOT NULL, daily INTEGER NOT NULL, day INTEGER NOT NULL,
        value REAL NOT NULL, issued REAL NOT NULL, source TEXT NOT NULL, PRIMARY KEY (signal, time, daily, day)
    ) WITHOUT ROWID""",
    "CREATE TABLE settings (name TEXT NOT NULL, since REAL NOT NULL, value REAL NOT NULL, PRIMARY KEY (name, since))",
)


def create(database: Database, _: object) -> None:
    for statement in _TABLES.split(";"):
        database.write(statement)


def upgrade(database: Database, _: object) -> None:
    """Take a store from format 1 to format 2.

    Its states are bare vectors, and its plant a hash of generated code. Only that release could read them.

    So the plant file is taken as it stands, and the states are simulated again under the stored parameters.
    """
    for statement in _ADDED:
        database.write(statement)
    database.write("UPDATE documents SET name = 'cursor:influx' WHERE name = 'cursor'")
    database.write("DELETE FROM days WHERE kind = 'states'")
    if head := database.document("twin"):
        del head["fingerprint"]
        database.put_document("twin", head)
