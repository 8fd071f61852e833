"""The `harken` command. Its modules import anything heavy only when a command runs."""

import gc
import io
import logging
import os
import signal
import sys

from harken import HarkenError

__all__ = ["main"]

_SHOW_CURSOR = b"\x1b[?25h"


def main() -> None:
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupted)
    # Loading makes many objects and little garbage: collecting at the usual rate wastes time.
    gc.set_threshold(50_000)
    # Streams are decoded side by side on small matrices, where BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)

    from harken_cli.app import app
    from harken_cli.terminal import LogHandler, complain

    logging.basicConfig(format="harken: %(message)s", handlers=[LogHandler()])
    try:
        app(prog_name="harken")
    except (HarkenError, OSError) as error:
        complain(error)
        sys.exit(1)
    finally:
        gc.freeze()  # Nor is there any use in collecting at exit.


def _interrupted(number: int, frame: object) -> None:
    """Leave at once. A `KeyboardInterrupt` is lost if it falls in a callback of FFmpeg or LLVM."""
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR + b"\n")
    os._exit(128 + number)
