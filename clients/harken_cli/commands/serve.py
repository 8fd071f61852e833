"""`harken serve`."""

from typing import Annotated

import typer

from harken_cli.engine import load
from harken_cli.flags import ModelFlags
from harken_cli.groups import with_groups


@with_groups
def serve(
    model: ModelFlags,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Calls are not authenticated.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 50051,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Decoding threads.", show_default="one for each core")
    ] = None,
) -> None:
    """Serve speech recognition over gRPC, until SIGINT or SIGTERM."""
    recognizer = load(model, ready=True)
    import asyncio

    from harken import Library
    from harken.service import server

    with Library() as library:
        asyncio.run(server.serve(recognizer, library, host, port, workers, _announce))


def _announce(address: str) -> None:
    print(f"Listening on {address}")
