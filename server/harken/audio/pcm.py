"""Raw samples: how they are encoded, and which arrays count as audio."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from harken.api.errors import AudioError
from harken.api.options import Encoding

Chunk = bytes | bytearray | memoryview | NDArray[Any]
"""Bytes in a stream's encoding, or an int16 or float array of shape (n,) or (n, channels)."""

DTYPES: dict[Encoding, np.dtype[Any]] = {"s16le": np.dtype("<i2"), "f32le": np.dtype("<f4")}


def as_frames(array: object, channels: int) -> NDArray[Any]:
    """Check a caller's array, and view it as (n, channels)."""
    if not isinstance(array, np.ndarray):
        raise AudioError(f"audio must be bytes or a NumPy array, not {type(array).__name__}")
    if array.dtype.kind != "f" and (array.dtype.kind, array.itemsize) != ("i", 2):
        raise AudioError(f"audio samples must be int16 or float, not {array.dtype}")
    frames = array[:, np.newaxis] if array.ndim == 1 else array
    if frames.shape[1:] != (channels,):
        raise AudioError(
            f"audio of shape {array.shape} does not fit a format with {channels} channel(s): "
            f"the shape must be (n, {channels})"
        )
    return frames


def as_float(samples: NDArray[Any]) -> NDArray[np.float32]:
    """Scale int16 samples to -1..1, or clip float samples to that range."""
    if samples.dtype.kind == "i":
        return samples.astype(np.float32) / np.float32(32768)
    if not np.isfinite(samples).all():
        raise AudioError("audio holds samples that are not finite (NaN or infinity)")
    return np.asarray(samples.clip(-1, 1), dtype=np.float32)
