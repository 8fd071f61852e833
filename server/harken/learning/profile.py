"""The stored form of a speaker profile. It holds statistics, not transforms, so it can grow."""

import struct
import zlib

import numpy as np

from harken.acoustic.mixtures import Mixtures
from harken.learning.output_layer import LayerStatistics
from harken.learning.statistics import Statistics, StreamStatistics
from harken.runtime.arrays import Floats

VERSION = 1
_HEADER = struct.Struct("<4sII")
"""The mark, the version and a CRC-32 of what follows. All numbers are little-endian, and arrays
have the shapes that the model gives them."""
_GAUSSIAN_MARK = b"HKSP"
"""For each stream, its sums as float32 and its scatter as float64."""
_LAYER_MARK = b"HKSL"
"""The fields of `LayerStatistics`, as float32."""


def _with_header(mark: bytes, body: bytes) -> bytes:
    return _HEADER.pack(mark, VERSION, zlib.crc32(body)) + body


def _arrays(data: bytes, mark: bytes, layout: list[tuple[str, tuple[int, ...]]]) -> list[Floats]:
    """A profile's arrays, given their types and shapes."""
    if len(data) < _HEADER.size or not data.startswith(mark):
        raise ValueError("it is not a profile")
    _, version, checksum = _HEADER.unpack_from(data)
    if version != VERSION:
        raise ValueError(f"it has format {version}, which needs a newer Harken")
    if checksum != zlib.crc32(data[_HEADER.size :]):
        raise ValueError("it is damaged")
    record = np.dtype([("", kind, shape) for kind, shape in layout])
    if len(data) != _HEADER.size + record.itemsize:
        raise ValueError("it does not fit the model")
    arrays = [np.array(one) for one in np.frombuffer(data, record, offset=_HEADER.size)[0]]
    if not all((np.abs(one) < 1e15).all() for one in arrays):
        raise ValueError("it is damaged")
    return arrays


def encode(statistics: Statistics) -> bytes:
    body = b"".join(
        stream.sums.astype("<f4").tobytes() + stream.scatter.astype("<f8").tobytes()
        for stream in statistics.streams
    )
    return _with_header(_GAUSSIAN_MARK, body)


def decode(data: bytes, mixtures: Mixtures) -> Statistics:
    """Read a Gaussian model's statistics. Raises `ValueError` with the cause if it cannot."""
    layout: list[tuple[str, tuple[int, ...]]] = []
    for stream in mixtures.streams:
        codebooks, densities, width = stream.means.shape
        layout.append(("<f4", (codebooks, densities, width + 1)))
        layout.append(("<f8", (width, width + 1, width + 1)))
    arrays = _arrays(data, _GAUSSIAN_MARK, layout)
    if any(sums[:, :, -1].min() < -1e-3 for sums in arrays[::2]):
        raise ValueError("it is damaged")
    return Statistics(tuple(map(StreamStatistics, arrays[::2], arrays[1::2])))


def encode_layer(statistics: LayerStatistics) -> bytes:
    return _with_header(_LAYER_MARK, b"".join(one.astype("<f4").tobytes() for one in statistics))


def decode_layer(data: bytes, layer: Floats) -> LayerStatistics:
    """Read an output layer's statistics. Raises `ValueError` with the cause if it cannot."""
    square = "<f4", (len(layer), len(layer))
    arrays = _arrays(data, _LAYER_MARK, [square, square, square, ("<f4", (1,))])
    statistics = LayerStatistics._make(one.astype(np.float64) for one in arrays)
    if statistics.frames < -1e-3:
        raise ValueError("it is damaged")
    return statistics
