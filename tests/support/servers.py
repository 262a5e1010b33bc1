"""Throwaway PostgreSQL, PgBouncer and Redis servers. Each is a context manager."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest

from tests.support.environment import require_program
from tests.support.waiting import free_port, is_listening, wait_for

_MEMORY = Path("/dev/shm")


class Postgres:
    def __init__(self, durable=False, parent=None):
        self._programs = Path(require_program("initdb", package="postgresql")).resolve().parent
        self._durable = durable
        self.folder = Path(tempfile.mkdtemp(prefix="testroll-postgres-", dir=parent))
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        self.port = free_port()

    def __enter__(self):
        if self._user:
            shutil.chown(self.folder, self._user)
        arguments = ["-U", "testroll", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        assert self._run("initdb", *arguments).wait() == 0
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        options = [] if self._durable else ["-F"]
        self._process = self._run("postgres", "-p", str(self.port), "-k", "", "-N", "300", *options)
        wait_for(self._answers)

    def stop(self):
        """Stops as a crash does: connections are cut, and the next start replays the log."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def create_database(self, template="template1"):
        name = f"test_{uuid.uuid4().hex}"
        # From version 15, the default writes every page to the log as well.
        logs_pages = int((self.folder / "PG_VERSION").read_text()) >= 15
        strategy = "STRATEGY FILE_COPY" if logs_pages else ""
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template} {strategy}")
        return self.url(name)

    def execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def url(self, name):
        return f"postgresql://testroll@127.0.0.1:{self.port}/{name}"

    def _answers(self):
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True

    def _run(self, program, *arguments):
        return subprocess.Popen(
            [self._programs / program, "-D", self.folder, *arguments],
            user=self._user,
            cwd=self.folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )


class PgBouncer:
    """In transaction mode, before every database of a `Postgres`."""

    def __init__(self, postgres):
        self._program = require_program("pgbouncer", package="pgbouncer")
        self._postgres = postgres
        self.port = free_port()

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="testroll-pgbouncer-"))
        self._folder.chmod(0o755)
        # Round robin, so that a client's next transaction really runs in another session.
        (self._folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self._postgres.port} user=testroll\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\n"
            "unix_socket_dir =\nauth_type = any\npool_mode = transaction\n"
            "server_round_robin = 1\ndefault_pool_size = 15\nmax_client_conn = 200\n"
        )
        user = "nobody" if os.geteuid() == 0 else None
        self._process = subprocess.Popen([self._program, "-q", self._folder / "ini"], user=user)
        wait_for(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)

    def before(self, url):
        return url.replace(f":{self._postgres.port}/", f":{self.port}/")


class Redis:
    """Keeps nothing on disk, so a restart wipes it."""

    def __init__(self, *options):
        self._program = require_program("redis-server", package="redis-server")
        self._options = options
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = [self._program, "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self._process = subprocess.Popen([*command, *self._options], stdout=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def stop(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture(scope="session")
def postgres():
    # Every test copies a database, which costs less in memory. Containers have little there.
    has_room = _MEMORY.is_dir() and shutil.disk_usage(_MEMORY).free > 2**32
    with Postgres(parent=_MEMORY if has_room else None) as server:
        yield server


@pytest.fixture
def pgbouncer(postgres):
    with PgBouncer(postgres) as pooler:
        yield pooler


@pytest.fixture
def redis():
    with Redis() as server:
        yield server
