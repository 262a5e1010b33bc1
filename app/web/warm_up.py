"""Does what a process's first views would otherwise wait for, once that process is serving."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from flask import Flask
from sqlalchemy import select

from app import lazy
from app.campaigns.models import load_campaign
from app.campaigns.run.results import results_of
from app.db.tables.campaigns import SENDS_MAIL, campaigns
from app.reports.campaign import report_of
from app.service import Service
from app.web.pages import planner
from app.web.templating import icon_archive

# The worker's start goes first, and so do the clicks and the mail that waited for a restart.
DELAY_SECONDS = 10.0
# Between steps, requests have the interpreter to themselves.
_PAUSE_SECONDS = 0.002


def steps(app: Flask) -> Iterator[Callable[[], object]]:
    """Together they take a second or two, too long to come before the start."""
    yield lambda: lazy.special.ndtr
    yield lambda: lazy.optimize.minimize
    yield icon_archive
    for name in app.jinja_env.list_templates():
        yield partial(app.jinja_env.get_template, name)
    yield partial(_plan_by_default, app)
    yield partial(_report_smallest, app.extensions["testroll"])


def _plan_by_default(app: Flask) -> None:
    """The fit of the priors is remembered, and every plan starts from it."""
    with app.app_context():
        planner.plan_for(planner.Answers())


def _report_smallest(service: Service) -> None:
    """Compiles the statements of every campaign's page. An exit waits for it, so it is short."""
    started = select(campaigns.c.id).where(SENDS_MAIL, campaigns.c.started_at.is_not(None))
    with service.db.snapshot() as conn:
        if campaign_id := conn.scalar(started.order_by(campaigns.c.population).limit(1)):
            report_of(conn, results_of(conn, load_campaign(conn, campaign_id)))


def warm_up_soon(app: Flask) -> None:
    """Call it in each process that serves."""
    # No daemon: an exit in the middle of loading a compiled library may abort the process.
    threading.Thread(target=_warm_up, args=(app,), name="warm-up").start()


def _warm_up(app: Flask) -> None:
    main = threading.main_thread()
    main.join(DELAY_SECONDS)
    for step in steps(app):
        if not main.is_alive():
            return
        # Whatever fails here, the page that needs it will report.
        with suppress(Exception):
            step()
        main.join(_PAUSE_SECONDS)
    # What was loaded stays for good, so no later collection need walk it.
    gc.collect()
    gc.freeze()
