"""Live audio, through PortAudio."""

import math
import queue
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from harken.api.errors import AudioError
from harken.api.options import AudioFormat, Seconds

_CHUNK: Seconds = 0.05
_BACKLOG: Seconds = 30
"""The audio that may wait for a slow reader. More is dropped."""
_PATIENCE: Seconds = 10
"""A device that gives nothing for this long has been unplugged."""
_SEE_DEVICES = "`harken listen --list-devices` shows the choices"


class InputDevice(NamedTuple):
    number: int
    name: str
    host: str
    """The system's interface to it, such as ALSA."""
    channels: int
    sample_rate: int
    default: bool


def input_devices() -> list[InputDevice]:
    """The devices that can record."""
    portaudio = _portaudio()
    return [
        InputDevice(
            number,
            device["name"],
            portaudio.query_hostapis(device["hostapi"])["name"],
            device["max_input_channels"],
            round(device["default_samplerate"]),
            number == portaudio.default.device[0],
        )
        for number, device in enumerate(portaudio.query_devices())
        if device["max_input_channels"]
    ]


class Microphone:
    """Records within a `with` block. Iterate over it for chunks in `format`, until `stop`.

    `device` is a number or a part of a name. It runs at its own rate.
    """

    def __init__(self, device: int | str | None = None) -> None:
        self.device = _choose(device)
        # Both channels, since an audio interface may have the microphone on either.
        self.format = AudioFormat(
            sample_rate=self.device.sample_rate, channels=min(self.device.channels, 2)
        )
        self.level = -math.inf
        """The peak of the latest chunk, in decibels of full scale."""
        self.overflows = 0
        """How often audio has been lost, because it was not read in time."""
        self._chunks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._dropping = False

    def __enter__(self) -> Self:
        portaudio = _portaudio()
        try:
            self._stream = portaudio.RawInputStream(
                device=self.device.number,
                samplerate=self.format.sample_rate,
                channels=self.format.channels,
                dtype="int16",
                blocksize=round(_CHUNK * self.format.sample_rate),
                callback=self._take,
            )
            self._stream.start()
        except portaudio.PortAudioError as error:
            raise AudioError(
                f"{self.device.name}: {error.args[0]}. Check that no other program holds it and "
                f"that this one may record; {_SEE_DEVICES}"
            ) from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()
        self.stop()

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from iter(lambda: self._chunks.get(timeout=_PATIENCE), None)
        except queue.Empty:
            raise AudioError(
                f"{self.device.name}: no audio comes; is it still connected?"
            ) from None

    def stop(self) -> None:
        """End the iteration after the audio so far. A signal handler or any thread may call it."""
        self._chunks.put(None)

    def _take(self, data: Any, frames: int, time: object, status: Any) -> None:
        """Runs on PortAudio's thread, which must never wait."""
        chunk = bytes(data)
        peak = np.abs(np.frombuffer(chunk, np.int16), dtype=np.int32).max(initial=0)
        self.level = 20 * math.log10(peak / 32768) if peak else -math.inf
        # Once begun, dropping goes on for a while: one long gap harms fewer words than many.
        full = self._chunks.qsize() * _CHUNK >= (_BACKLOG / 2 if self._dropping else _BACKLOG)
        if status.input_overflow or (full and not self._dropping):
            self.overflows += 1
        self._dropping = full
        if not full:
            self._chunks.put(chunk)


def _portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise AudioError(
            "recording needs the PortAudio library: install it with `apt install libportaudio2`, "
            "`dnf install portaudio` or `brew install portaudio`"
        ) from None
    except Exception as error:  # A PortAudioError, whose class the failed import withholds.
        raise AudioError(f"{error}. Check that the system's sound server is running") from None
    return sounddevice


def _choose(wanted: int | str | None) -> InputDevice:
    devices = input_devices()
    if not devices:
        raise AudioError(
            "there is no input device: connect a microphone, and allow this program to use it"
        )
    if wanted is None:
        return next((device for device in devices if device.default), devices[0])
    text = str(wanted).casefold()
    if text.isdecimal():
        found = [device for device in devices if device.number == int(text)]
    else:
        exact = [device for device in devices if device.name.casefold() == text]
        found = exact[:1] or [device for device in devices if text in device.name.casefold()]
    if len(found) != 1:
        problem = "several input devices match" if found else "no input device matches"
        raise AudioError(f"{problem} {wanted!r}; {_SEE_DEVICES}")
    return found[0]
