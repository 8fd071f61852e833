"""What people see. Results go to standard output, and all else to standard error.

Paths and transcripts are never read as Rich markup.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNLIMITED = 10_000

_stderr = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def complain(error: Exception) -> None:
    _stderr.print(Text.assemble(("error: ", "bold red"), str(error)))


@contextmanager
def steps(*, log: bool = True) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows the slow step now running, beside a spinner.

    Where standard error is no terminal, each step is a line, or with `log=False`, nothing.
    """
    if not _stderr.is_terminal:
        yield _stderr.print if log else lambda message: None
        return
    status = _stderr.status("")

    def show(message: str) -> None:
        status.update(Text(message))
        status.start()

    try:
        yield show
    finally:
        status.stop()


def print_table(
    rows: Iterable[Sequence[object]], header: Sequence[str] = (), *, figures: bool = False
) -> None:
    """With `figures`, all columns but the first are aligned right."""
    table = Table(*header, box=None, pad_edge=False, show_header=bool(header))
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    for index, column in enumerate(table.columns):
        column.overflow = "fold"
        column.justify = "right" if figures and index else "left"
    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())
