"""A speaker's own weights, as bytes: MAP adaptation (section 7) around the universal ones."""

import struct
import zlib

import numpy as np

from harken.plugin import Arrays, ModelError
from harken_hcrf import descent
from harken_hcrf.field import WEIGHTS

VERSION = 1
_HEADER = struct.Struct("<4sIII")
"""The mark, the version, the recordings so far, and a CRC-32 of the weights that follow, in the
order of `WEIGHTS`, as little-endian float32."""
_MARK = b"HKCF"
_STEPS = 3
_RATE = 0.25 * descent.RATE
_VARIANCE = 0.01


def decode(data: bytes | None, universal: Arrays) -> tuple[Arrays, int]:
    """The weights, and how many recordings they have learned from."""
    if data is None:
        return universal, 0
    layout = np.dtype([(name, "<f4", universal[name].shape) for name in WEIGHTS])
    mark, version, count, checksum = _HEADER.unpack_from(data.ljust(_HEADER.size))
    if mark == _MARK and version != VERSION:
        raise ModelError(f"the speaker's profile has format {version}, which needs a newer Harken")
    body = data[_HEADER.size :]
    if mark != _MARK or len(body) != layout.itemsize or checksum != zlib.crc32(body):
        raise ModelError("the speaker's profile is damaged")
    record = np.frombuffer(body, layout)[0]
    if not all((np.abs(record[name]) < 500).all() for name in WEIGHTS):
        raise ModelError("the speaker's profile is damaged")
    return {name: record[name] for name in WEIGHTS}, count


def adapted(data: bytes | None, universal: Arrays, recording: descent.Labelled) -> bytes:
    """After one more recording. The prior is shared among all that there have been."""
    old, count = decode(data, universal)
    weights = {name: old[name].copy() for name in WEIGHTS}
    for _ in range(_STEPS):
        descent.ascend(weights, recording, _RATE, universal, 1 / (count + 1) / _VARIANCE)
    body = b"".join(weights[name].astype("<f4").tobytes() for name in WEIGHTS)
    return _HEADER.pack(_MARK, VERSION, count + 1, zlib.crc32(body)) + body
