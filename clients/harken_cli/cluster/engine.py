"""A cluster as the engine of a batch, which keeps the order, the output folder and the errors."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from harken import AudioError, HarkenError, InputError, ModelInfo, Options, Transcript
from harken.audio.sources import Source
from harken.cluster import DaskClient, connect, threads
from harken_cli.cluster import worker
from harken_cli.cluster.parcels import Parcel, filled, named
from harken_cli.cluster.setup import Setup
from harken_cli.flags import DecodingFlags, ModelFlags
from harken_client.speakers import remembers

_MIN_JOBS = 16
"""Leaves work for workers that join later."""


class Cluster:
    """Each call is one task, so recordings that share adaptation stay on one worker."""

    def __init__(self, client: DaskClient, setup: Setup, options: Options) -> None:
        """A worker loads the model and tries `options`, so that a mistake fails once, and first."""
        self._client = client
        self._setup = client.submit(worker.hold, setup, pure=False)
        self._info = client.submit(worker.try_options, self._setup, options, pure=False).result()

    def info(self) -> ModelInfo:
        return self._info

    def jobs(self) -> int:
        """Enough that each thread has its next task waiting."""
        return max(2 * threads(self._client), _MIN_JOBS)

    def transcribe(self, source: Source, options: Options) -> Transcript:
        (result,) = self.transcribe_many([source], options)
        if isinstance(result, AudioError):
            raise result
        return result

    def transcribe_many(
        self, sources: Iterable[Source], options: Options
    ) -> Iterator[Transcript | AudioError]:
        packed = [_packed(source) for source in sources]
        parcels = [one for one in packed if isinstance(one, Parcel)]
        results = self._decode(parcels, options) if parcels else []
        if results is None:
            results = self._decode(filled(parcels), options)
        decoded = iter(results or ())
        for one in packed:
            yield next(decoded) if isinstance(one, Parcel) else one

    def _decode(
        self, parcels: list[Parcel], options: Options
    ) -> list[Transcript | AudioError] | None:
        from distributed import KilledWorker

        task = self._client.submit(worker.transcribe, self._setup, parcels, options, pure=False)
        try:
            return task.result()
        except KilledWorker:
            raise HarkenError(
                f"{named(parcels)}: every worker that tried died, perhaps for lack of memory"
            ) from None


def _packed(source: Source) -> Parcel | AudioError:
    try:
        return Parcel.of(source)
    except AudioError as error:
        return error


@contextmanager
def open_cluster(
    address: str, model: ModelFlags, decoding: DecodingFlags, speakers: Collection[str | None]
) -> Iterator[Cluster]:
    """`speakers` are those whose stored words and profiles the run can use."""
    options = decoding.options(model)
    if remembers(options):
        raise InputError(
            "--cluster: --speaker with --adapt decodes in turn and changes this machine's store; "
            "leave out --cluster, or name the speakers in a manifest"
        )
    setup = Setup.of(model, speakers)
    warnings.filterwarnings("ignore", "Sending large graph")
    with connect(address) as client:
        try:
            cluster = Cluster(client, setup, options)
        except InputError as error:
            raise decoding.blamed(error) from None
        yield cluster
