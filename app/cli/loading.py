import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_for_good() -> Iterator[None]:
    """Keeps what is loaded here from the garbage collector, whose walks would stall requests."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
