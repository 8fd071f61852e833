"""One system in a process of its own, for peers.py: a JSON task in, JSON measurements out.

Each system imports only its own library, so that memory and start-up are its own too.
"""

import json
import sys
import time
import wave
from pathlib import Path
from typing import Any, Protocol

RATE = 16000
CHUNK_BYTES = 2 * RATE // 10


class System(Protocol):
    def speaker(self, name: str | None) -> None:
        """Get ready for live audio of one speaker. Like loading, this is not timed."""

    def whole(self, path: str) -> str: ...

    def begin(self) -> None: ...

    def feed(self, chunk: bytes) -> None: ...

    def finish(self) -> str: ...


class Harken:
    def __init__(self) -> None:
        import harken

        self._recognizer = harken.Recognizer()

    def speaker(self, name: str | None) -> None:
        """Harken carries nothing from one stream to the next."""

    def whole(self, path: str) -> str:
        return self._recognizer.transcribe(path).text

    def begin(self) -> None:
        self._stream = self._recognizer.stream()
        self._texts: list[str] = []

    def feed(self, chunk: bytes) -> None:
        self._texts += [segment.text for segment in self._stream.feed(chunk)]

    def finish(self) -> str:
        return " ".join(self._texts + [segment.text for segment in self._stream.finish()])


class PocketSphinx:
    """With its defaults. A decoder keeps its estimate of the channel, so each speaker has one."""

    def __init__(self) -> None:
        self._speaker: str | None = None
        self._load()

    def _load(self) -> None:
        import pocketsphinx

        self._decoder: Any = None  # Free the last one first: two would double the peak memory.
        self._decoder = pocketsphinx.Decoder(samprate=RATE, loglevel="FATAL")

    def speaker(self, name: str | None) -> None:
        if name != self._speaker:
            self._speaker = name
            self._load()

    def whole(self, path: str) -> str:
        self.begin()
        self._decoder.process_raw(_samples(path), full_utt=True)
        return self.finish()

    def begin(self) -> None:
        self._decoder.start_utt()

    def feed(self, chunk: bytes) -> None:
        self._decoder.process_raw(chunk)

    def finish(self) -> str:
        self._decoder.end_utt()
        best = self._decoder.hyp()
        return str(best.hypstr) if best else ""


SYSTEMS: dict[str, type[Harken | PocketSphinx]] = {"Harken": Harken, "PocketSphinx": PocketSphinx}


def _samples(path: str) -> bytes:
    with wave.open(path, "rb") as file:
        return file.readframes(file.getnframes())


def _live(system: System, path: str) -> tuple[str, float]:
    """The text, and the seconds from handing over the last chunk to having it."""
    audio = _samples(path)
    system.begin()
    handed = time.perf_counter()
    for start in range(0, len(audio), CHUNK_BYTES):
        handed = time.perf_counter()
        system.feed(audio[start : start + CHUNK_BYTES])
    return system.finish(), time.perf_counter() - handed


def _peak_megabytes() -> float:
    # Not getrusage, whose figure starts from the parent's.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    task = json.load(sys.stdin)
    system: System = SYSTEMS[task["system"]]()
    texts, waits, cpu = [], [], 0.0
    for path, speaker in task["recordings"]:
        if task["live"]:
            system.speaker(speaker)
        began = time.process_time()
        if task["live"]:
            text, wait = _live(system, path)
            waits.append(wait)
        else:
            text = system.whole(path)
        cpu += time.process_time() - began
        texts.append(text)
    json.dump({"texts": texts, "waits": waits, "cpu": cpu, "peak": _peak_megabytes()}, sys.stdout)


if __name__ == "__main__":
    main()
