"""Starts and stops the server, with standard health and reflection."""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from harken.api.errors import InputError
from harken.api.options import Seconds
from harken.api.v1 import recognizer_pb2, recognizer_pb2_grpc
from harken.api.wire import MAX_MESSAGE
from harken.library import Library
from harken.recognizer import Recognizer
from harken.service.recognition import Recognition
from harken.service.teaching import Teaching
from harken.service.workers import Workers

SERVICES = [one.full_name for one in recognizer_pb2.DESCRIPTOR.services_by_name.values()]
GRACE: Seconds = 5
"""How long open calls may go on after the server is told to stop."""


async def serve(
    recognizer: Recognizer,
    library: Library,
    host: str,
    port: int,
    workers: int | None,
    ready: Callable[[str], None],
) -> None:
    """Serve until SIGINT or SIGTERM. Calls `ready` with the address once it takes calls."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with listening(recognizer, library, host, port, workers) as address:
        ready(address)
        await stop.wait()


@asynccontextmanager
async def listening(
    recognizer: Recognizer, library: Library, host: str, port: int, workers: int | None
) -> AsyncIterator[str]:
    """Serve within the block, which is given the address. Port 0 takes any free port.

    The recognizer and the library must have the same store.
    """
    server = grpc.aio.server(
        options=[
            # By default, a second server on the port would silently take some of the calls.
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", MAX_MESSAGE),
        ]
    )
    address = _bind(server, host.strip("[]"), port)
    with closing(Workers(workers or recognizer._streams)) as pool:
        recognizer_pb2_grpc.add_RecognizerServicer_to_server(Recognition(recognizer, pool), server)
        recognizer_pb2_grpc.add_LibraryServicer_to_server(Teaching(recognizer, library), server)
        status = health.aio.HealthServicer()
        for name in SERVICES:
            await status.set(name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(status, server)
        names = [*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
        await server.start()
        try:
            yield address
        finally:
            await status.enter_graceful_shutdown()
            await server.stop(GRACE)


def _bind(server: grpc.aio.Server, host: str, port: int) -> str:
    family, name = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    try:
        # gRPC does not say why it cannot bind, so try with a plain socket first.
        socket.create_server((host, port), family=family).close()
        return f"{name}:{server.add_insecure_port(f'{name}:{port}')}"
    except (OSError, RuntimeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {name}:{port}: {cause}") from None
