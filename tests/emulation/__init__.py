"""Runs the CUDA engine without a GPU: `cuda.h` for the kernels, and a stand-in for CuPy."""

import functools
import sys
from contextlib import contextmanager
from unittest import mock

from harken import DeviceError
from harken.search.cuda.device import load_cupy


@contextmanager
def emulated(sanitize=False):
    """Within the block, Harken finds the stand-in when it imports CuPy."""
    from emulation.cupy import StandIn

    cupy = StandIn(sanitize)
    with mock.patch("harken.search.cuda.device.importlib") as importer:
        importer.import_module.return_value = cupy
        yield cupy


@functools.cache
def has_gpu():
    try:
        return bool(load_cupy())
    except DeviceError:
        return False


@contextmanager
def any_gpu():
    """The real one, if there is one."""
    if has_gpu():
        yield sys.modules["cupy"]
    else:
        with emulated() as cupy:
            yield cupy
