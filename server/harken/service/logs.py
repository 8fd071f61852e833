"""A server's log: a JSON object on each line of standard error."""

import json
import logging
import queue
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener

_BACKLOG = 10_000


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "facts", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # Without its message, which could quote what a user said.
            frames = traceback.extract_tb(error.__traceback__)
            line["error"] = type(error).__name__
            line["stack"] = [f"{one.filename}:{one.lineno} {one.name}" for one in frames]
        return json.dumps(line)


class _Dropping(QueueHandler):
    """A reader of the log that falls behind costs lines, and never holds up a call."""

    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


@contextmanager
def structured() -> Iterator[None]:
    lines: queue.Queue[logging.LogRecord] = queue.Queue(_BACKLOG)
    root, handler = logging.getLogger(), _Dropping(lines)
    handler.setFormatter(_Json())
    before, root.handlers = root.handlers, [handler]
    logging.getLogger("harken.service").setLevel(logging.INFO)
    writer = QueueListener(lines, logging.StreamHandler())
    writer.start()
    try:
        yield
    finally:
        root.handlers = before
        with suppress(queue.Full):
            writer.stop()
