"""How far a run has come, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from harken_cli.terminal import bar, status_line

if TYPE_CHECKING:
    from harken_client.meter import Progress

_LOG_SECONDS = 10.0


def describe(progress: "Progress", elapsed: float) -> str:
    done, total, fraction = progress
    text = f"{bar(fraction)} {100 * fraction:3.0f} %  {done} of {total} done"
    if fraction and elapsed >= 1:
        left = round(elapsed * max(1 - fraction, 0) / fraction)
        text += f", about {timedelta(seconds=left)} left"
    return text


@contextmanager
def showing_progress(progress: Callable[[], "Progress"]) -> Iterator[None]:
    began = time.monotonic()
    with status_line(lambda: describe(progress(), time.monotonic() - began), _LOG_SECONDS):
        yield
