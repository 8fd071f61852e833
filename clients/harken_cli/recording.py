"""Prompts for the takes of a word at the microphone."""

import os
import threading
from contextlib import suppress

from harken import RawAudio
from harken_cli.terminal import level_bar, status_line, tell
from harken_client import Microphone
from harken_client.takes import record_take


def record_takes(word: str, count: int, device: str | None) -> list[RawAudio]:
    microphone, enter = Microphone(device), threading.Event()
    threading.Thread(target=_watch_keys, args=[enter], name="harken-keys", daemon=True).start()
    takes = []
    with microphone, status_line(lambda: level_bar(microphone.level)):
        tell(f"Recording from {microphone.device.name}. A pause or Enter ends each take.")
        chunks = iter(microphone)
        for number in range(1, count + 1):
            tell(f"Take {number} of {count}: say {word}")
            takes.append(record_take(chunks, microphone.format, enter))
    return takes


def _watch_keys(enter: threading.Event) -> None:
    """Reads the descriptor, since a thread that waits in `sys.stdin` can abort the exit."""
    with suppress(OSError):
        while typed := os.read(0, 1024):
            if b"\n" in typed:
                enter.set()
