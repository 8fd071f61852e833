"""The numeric files: Gaussians, mixture weights, transition matrices and a feature transform."""

import math
from pathlib import Path

import numpy as np

from harken.plugin import BinaryReader, Floats

_BYTE_ORDER = 0x11223344
_TRANSITION_FLOOR = 1e-4
_DUMP_UNIT = -1024 * math.log(1.0001)


def _open(path: Path) -> BinaryReader:
    """Pass over the text header of an "s3" file, and verify its checksum if it has one."""
    reader = BinaryReader(path)
    reader.require(reader.data.startswith(b"s3"), "not a Sphinx parameter file")
    header = reader.until(b"endhdr\n")
    mark = reader.integer()
    reader.swapped = mark != _BYTE_ORDER
    reader.require(mark in (_BYTE_ORDER, 0x44332211), "the header is damaged")
    if "chksum0" in header:
        start = reader.position
        *words, expected = reader.array("u4", max(1, (len(reader.data) - start) // 4)).tolist()
        total = 0
        for word in words:
            total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
        reader.require(total == expected, "the file is cut short or damaged: wrong checksum")
        reader.position = start
    return reader


def _values(reader: BinaryReader, *shape: int) -> Floats:
    count = reader.integer()
    reader.require(min(shape) > 0 and count == math.prod(shape), "the sizes are damaged")
    values = reader.array("f4", count).astype(np.float32)
    reader.require((np.abs(values) < 1e15).all(), "some values are not numbers, or are huge")
    return values.reshape(shape)


def _read_cube(path: Path) -> Floats:
    reader = _open(path)
    return _values(reader, *reader.integers(3))


def _normalised(counts: Floats) -> Floats:
    counts = np.maximum(counts, 0)
    result: Floats = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-30)
    return result


def read_gaussians(path: Path) -> list[Floats]:
    """`means` or `variances`: (codebooks, densities, columns) for each stream."""
    reader = _open(path)
    codebooks, streams, densities = reader.integers(3)
    widths = reader.integers(streams)
    reader.require(widths and min(widths) > 0, "the sizes are damaged")
    values = _values(reader, codebooks, densities * sum(widths))
    parts = np.split(values, densities * np.cumsum(widths)[:-1], axis=1)
    return [part.reshape(codebooks, densities, -1) for part in parts]


def read_transitions(path: Path) -> Floats:
    """(matrices, states + 1, states + 1) log probabilities, as `Hmms` holds them."""
    probabilities = _normalised(_read_cube(path))
    floored = np.where(probabilities > 0, np.maximum(probabilities, _TRANSITION_FLOOR), 0)
    entry = np.zeros_like(floored[:, :1])
    entry[:, 0, 0] = 1
    with np.errstate(divide="ignore"):
        logs: Floats = np.log(np.concatenate([_normalised(floored), entry], axis=1))
    return logs


def read_mixture_weights(path: Path) -> Floats:
    """(senones, streams, densities)"""
    return _normalised(_read_cube(path))


def read_transform(path: Path) -> Floats:
    """`feature_transform`: (outputs, inputs)"""
    matrix: Floats = _read_cube(path)[0]
    return matrix


def read_sendump(path: Path, streams: int, densities: int, senones: int) -> Floats:
    """Mixture weights quantised to 8 or 4 bits: (senones, streams, densities)."""
    reader = BinaryReader(path)
    reader.swapped = reader.data[:2] == b"\0\0"
    header = {}
    while size := reader.integer():
        name, _, value = reader.text(size).rstrip("\0").partition(" ")
        header[name] = value
    levels = np.arange(256)
    width = senones
    if header.get("cluster_count", "0") == "0":
        rows, width = reader.integers(2)
        reader.require(rows == densities and width >= senones, "it does not fit mdef and means")
    else:
        levels[:16] = reader.array("u1", 16)
    if header.get("cluster_bits") == "4":
        pairs = reader.array("u1", streams * densities * ((width + 1) // 2))
        codes = np.stack([pairs & 15, pairs >> 4], axis=1)
    else:
        codes = reader.array("u1", streams * densities * width)
    weights: Floats = np.exp(_DUMP_UNIT * levels, dtype=np.float32)
    return weights[codes.reshape(streams, densities, -1)[:, :, :senones].transpose(2, 0, 1)]
