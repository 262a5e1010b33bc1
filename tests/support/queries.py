"""Counts the statements that this thread sends to any database."""

import threading

from sqlalchemy import Engine, event


def count_queries(work):
    statements, thread = [], threading.current_thread()

    def note(_conn, _cursor, statement, *_):
        if threading.current_thread() is thread:
            statements.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        work()
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    return len(statements)
