"""A real PostgreSQL, MariaDB and OPC UA server on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
from datetime import UTC, datetime
from pathlib import Path

import psycopg
import pymysql
import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.history import HistoryDict
from asyncua.sync import Server as UaServer

from tests.support.servers import Server, free_port, installed

PASSWORD = "s3cret p@ss/word"


class Postgres(Server):
    """Its folder is its own, as it will not run as root."""

    def __init__(self):
        found = [shutil.which("postgres"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))]
        self.program = Path(next(filter(None, found), None) or pytest.skip("PostgreSQL is not installed"))
        super().__init__(Path(tempfile.mkdtemp()))
        self.url, self.user = f"postgresql://twin@127.0.0.1:{self.port}/postgres", []
        (self.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:
            shutil.chown(self.folder, "nobody")
            self.user = [installed("setpriv"), "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        options = ["-U", "twin", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync", "data"]
        command = [*self.user, self.program.with_name("initdb"), *options]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def command(self):
        return [*self.user, self.program, "-D", self.folder / "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]

    def stop(self, how=signal.SIGINT):
        """SIGQUIT is its crash. SIGKILL would leave its children behind."""
        return super().stop(signal.SIGQUIT if how == signal.SIGKILL else signal.SIGINT)

    def run(self, statement, rows=None):
        with psycopg.connect(self.url, password=PASSWORD) as connection, connection.cursor() as cursor:
            cursor.execute(statement) if rows is None else cursor.executemany(statement, rows)
            return cursor.fetchall() if cursor.description else None

    def _answers(self):
        try:
            return super()._answers() and self.run("SELECT 1")
        except psycopg.OperationalError:
            return False


class MariaDb(Server):
    """Its own zone is five hours from UTC."""

    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"mariadb://twin@127.0.0.1:{self.port}/plant"
        self.options = ["--no-defaults", f"--datadir={folder}/data", *["--user=root"] * (os.geteuid() == 0)]
        self.options += ["--innodb-log-file-size=4M", "--innodb-flush-log-at-trx-commit=2"]
        subprocess.run(
            [installed("mariadb-install-db"), *self.options, "--skip-test-db"], check=True, capture_output=True
        )
        (folder / "init.sql").write_text(
            f"CREATE DATABASE IF NOT EXISTS plant;\nGRANT ALL ON *.* TO twin@'%' IDENTIFIED BY '{PASSWORD}';\n"
        )

    def command(self):
        address = [
            "--bind-address=127.0.0.1",
            f"--port={self.port}",
            f"--socket={self.folder}/s",
            "--skip-name-resolve",
        ]
        more = [f"--init-file={self.folder}/init.sql", "--default-time-zone=+05:00"]
        return [installed("mariadbd"), *self.options, *address, *more]

    def run(self, statement, rows=((),)):
        login = {"host": "127.0.0.1", "port": self.port, "user": "twin", "password": PASSWORD, "database": "plant"}
        with pymysql.connect(**login, init_command="SET time_zone = '+00:00'") as connection:
            connection.cursor().executemany(statement.replace("timestamptz", "timestamp null"), rows)
            connection.commit()

    def _answers(self):
        try:
            return super()._answers() and not self.run("SELECT 1")
        except pymysql.OperationalError:
            return False


class _History(HistoryDict):
    """It outlasts the server, as a historian's disk does."""

    async def new_historized_node(self, node_id, *_, **__):
        self._datachanges.setdefault(node_id, [])

    async def save_node_value(self, *_):
        pass


class _Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("twin", PASSWORD) else None


class OpcServer:
    """Its nodes are ns=2;s=NAME. Values that are put while it is down reach its history alone."""

    def __init__(self, names, *, history=True, keys=None):
        self.url, self.names, self.keys = f"opc.tcp://127.0.0.1:{free_port()}", names, keys
        self.history, self.last, self.server = _History(700) if history else None, {}, None
        self.lock = threading.Lock()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        server = UaServer()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if self.keys:
            server.aio_obj.iserver.set_user_manager(_Users())
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            server.load_certificate(str(self.keys[0]))
            server.load_private_key(str(self.keys[1]))
        if self.history:
            server.aio_obj.iserver.history_manager.set_storage(self.history)
        tank = server.nodes.objects.add_object(server.register_namespace("urn:plant"), "Tank")
        self.nodes = {name: tank.add_variable(f"ns=2;s={name}", f"2:{name}", 0.0) for name in self.names}
        with self.lock:
            for name, node in self.nodes.items():
                node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(bool(self.history)))
                node.write_value(self.last.get(name, ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNoData))))
            server.start()
            self.server = server

    def stop(self, _=None):
        with self.lock:
            server, self.server = self.server, None
        if server:
            server.stop()

    def put(self, name, seconds, value, status=ua.StatusCodes.Good):
        moment = datetime.fromtimestamp(seconds, UTC)
        self.last[name] = data = ua.DataValue(ua.Variant(float(value)), ua.StatusCode(status), SourceTimestamp=moment)
        if self.history:
            self.history._datachanges.setdefault(ua.NodeId(name, 2), []).append(data)
        with self.lock:
            if self.server:
                self.nodes[name].write_value(data)


def key_pair(folder, name):
    certificate, key = folder / f"{name}.pem", folder / f"{name}-key.pem"
    options = f"req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -addext subjectAltName=URI:urn:{name}".split()
    subprocess.run(
        [installed("openssl"), *options, "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    return certificate, key
