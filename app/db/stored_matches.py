"""A campaign's orders as a worker matched them to its recipients, for a page to catch up from."""

import base64
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select, update

from app.db.order_changes import OrderChanges
from app.db.tables.reports import BUYERS_PART, report_parts


class StoredMatches(NamedTuple):
    """As JSON. `rows` is an array in base64, and each row starts with its order's id."""

    rows: str
    basis: str
    changes: Iterable[Any]
    reached: int
    open_from: str
    row_bytes: int

    def array(self, dtype: np.dtype[np.void]) -> NDArray[np.void]:
        return np.frombuffer(base64.b64decode(self.rows), dtype)

    def without_changed(self, changes: OrderChanges) -> Self | None:
        """A page matches those orders again anyway. None if they are no longer all known."""
        ids = changes.since(OrderChanges(*self.changes))
        if not ids:
            return None if ids is None else self
        rows = self.array(np.dtype([("order_id", "i8"), ("rest", f"V{self.row_bytes - 8}")]))
        is_changed = np.isin(rows["order_id"], ids)
        return self._replace(rows=pack(rows[~is_changed])) if is_changed.any() else self


def pack(rows: NDArray[np.void]) -> str:
    return base64.b64encode(rows.tobytes()).decode()


def forget_changed_orders(conn: Connection) -> None:
    """Takes out the orders that were changed or removed since. Call it under `lock_orders`."""
    changes, part = OrderChanges.load(conn), report_parts.c
    is_ours = part.kind == BUYERS_PART
    # One at a time, since each can be megabytes.
    for number in conn.scalars(select(part.number).where(is_ours)).all():
        this = is_ours & (part.number == number)
        if figures := conn.scalar(select(part.figures).where(this)):
            before = StoredMatches(*figures)
            if (after := before.without_changed(changes)) is not before:
                conn.execute(update(report_parts).where(this).values(figures=after))
