"""The commands `serve`, `web` and `migrate`, and the web server that they run."""

import socket
import sys
from collections.abc import Callable
from typing import Any

import click
from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from app.accounts.password_links import setup_path
from app.cli.context import open_service, start_service, wait_for_database
from app.cli.main import freeze_gc_after_import
from app.cli.processes import module_command, stop_with_supervisor, supervise
from app.errors import InputError
from app.responses.tracking.uptime import record_uptime
from app.service import Service
from app.settings import base_url, record_served_address


def address_options(command: Callable[..., None]) -> Callable[..., None]:
    host = click.option("--host", default="127.0.0.1", show_default=True)
    port = click.option("--port", default=8000, show_default=True, type=click.IntRange(0, 65535))
    return host(port(command))


def run_web_server(service: Service, host: str, port: int) -> None:
    listener = _listen(host, port)
    address = _local_url(host, listener.getsockname()[1])
    wait_for_database(lambda: record_served_address(service, address))
    with freeze_gc_after_import():
        # Here, so that `migrate` and the supervisor of `serve` do not load every page.
        from app.web.factory import create_app

        application = create_app(service)
    click.echo(f"testroll is at {address}")
    if path := wait_for_database(lambda: setup_path(service)):
        click.echo(f"Create the first admin at {base_url(service)}{path}")
    # The server's processes are forks, and must not share connections.
    service.db.close()
    stop_with_supervisor()
    _Server(
        application,
        bind=f"fd://{listener.detach()}",
        worker_class="gthread",
        workers=service.config.web_processes,
        threads=service.config.web_threads,
        post_worker_init=lambda worker: record_uptime(service.db, lambda: worker.alive),
        logger_class=_RootLogger,
        loglevel="warning",
        graceful_timeout=10,
        control_socket_disable=True,
    ).run()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"Cannot listen on {host}:{port}: {error.strerror}") from None
    # Browsers open connections ahead of need, and gunicorn would hold a thread for each for 5 s.
    if sys.platform == "linux":
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, 60)
    return listener


def _local_url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _RootLogger(Logger):  # type: ignore[misc]
    def setup(self, cfg: Any) -> None:
        self.error_log.propagate = True


class _Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, application: Flask, **options: Any) -> None:
        self._application = application
        self._options = options
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        from app.web.public.tracking import keep_links_ready
        from app.web.warm_up import warm_up_soon

        keep_links_ready(self._application)
        warm_up_soon(self._application)
        return self._application


@click.command()
@address_options
def serve_command(host: str, port: int) -> None:
    """Migrate, then run the web server and a worker together."""
    service = start_service(upgrade=True)
    service.db.close()
    web = module_command("app.cli", "web", "--host", host, "--port", str(port))
    raise SystemExit(supervise(leader=web, follower=module_command("workers")))


@click.command()
@address_options
def web_command(host: str, port: int) -> None:
    """Serve the pages, the API and the links in mail."""
    service = start_service()
    run_web_server(service, host, port)


@click.command()
def migrate_command() -> None:
    """Bring the database up to date."""
    open_service(upgrade=True)
    click.echo("The database is up to date.")
