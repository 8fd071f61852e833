"""The engine for many recordings: this process, a server or a cluster."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from harken import InputError
from harken_cli.engine import Local, open_engine, try_options
from harken_cli.flags import DecodingFlags, ModelFlags
from harken_cli.stored import check_speaker

if TYPE_CHECKING:
    from harken_cli.cluster.engine import Cluster
    from harken_client import Client, Recording


@contextmanager
def open_batch_engine(
    model: ModelFlags,
    decoding: DecodingFlags,
    recordings: Iterable["Recording"],
    server: str | None,
    cluster: str | None,
) -> Iterator[tuple["Local | Client | Cluster", int | None]]:
    """It has tried the options. With it comes the number of jobs that suits it, if any does."""
    options = decoding.options(model)
    if cluster is None:
        with open_engine(model, server) as engine:
            try_options(engine, options, decoding)
            check_speaker(options, server)
            yield engine, engine.jobs if isinstance(engine, Local) else None
        return
    if server is not None:
        raise InputError("--cluster, --server: give only one of them")
    from harken_cli.cluster.engine import open_cluster

    speakers = {options.speaker or one.speaker for one in recordings}
    with open_cluster(cluster, model, decoding, speakers) as workers:
        check_speaker(options, None)
        yield workers, workers.jobs()
