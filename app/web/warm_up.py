"""Does what a process's first views would otherwise wait for, once that process is serving."""

import gc
import threading
from collections.abc import Callable, Iterator
from functools import partial

from flask import Flask

from app import lazy
from app.web.templating import icon_archive

# The start goes first, with the worker's and with any requests that waited for it.
_DELAY_SECONDS = 1.0
# Between steps, requests have the interpreter to themselves.
_PAUSE_SECONDS = 0.002


def steps(app: Flask) -> Iterator[Callable[[], object]]:
    """Together they take about a second, too long to come before the start."""
    yield lambda: lazy.special.ndtr
    yield lambda: lazy.optimize.minimize
    yield icon_archive
    for name in app.jinja_env.list_templates():
        yield partial(app.jinja_env.get_template, name)


def warm_up_soon(app: Flask) -> None:
    """Call it in each process that serves."""
    # No daemon: an exit in the middle of loading a compiled library may abort the process.
    threading.Thread(target=_warm_up, args=(app,), name="warm-up").start()


def _warm_up(app: Flask) -> None:
    main = threading.main_thread()
    main.join(_DELAY_SECONDS)
    for step in steps(app):
        if not main.is_alive():
            return
        step()
        main.join(_PAUSE_SECONDS)
    # What was loaded stays for good, so no later collection need walk it.
    gc.collect()
    gc.freeze()
