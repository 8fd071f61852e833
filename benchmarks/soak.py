"""A server on loopback at capacity, among clients that misbehave; or at three times capacity.

python benchmarks/soak.py MANIFEST [--minutes 10 | --overload] [--streams 30]

It fails if a well-behaved stream gets another transcript than it gets alone.
"""

import argparse
import asyncio
import collections
import itertools
import random
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil

from harken.api.v1 import recognizer_pb2 as pb
from harken_client import AsyncClient, Client, ServerError
from load import recordings, server, speak

IDLE_SECONDS = 3
FAULTS = ("vanish", "stall", "flood", "malformed", "deaf")
_OPENING = pb.StreamingRecognizeRequest(config=pb.StreamConfig(partials=True)).SerializeToString()


class Soak:
    def __init__(self, address: str, audio: list[list[bytes]]) -> None:
        self._address, self._audio = address, audio
        with Client(address) as client:
            self._alone = [
                " ".join(s.text for u in client.stream(one) for s in u.segments) for one in audio
            ]
        self._turns = itertools.cycle(range(len(audio)))
        self.counts = collections.Counter[str]()
        self.delays: list[float] = []
        self.refusals: list[float] = []

    async def behave(self, client: AsyncClient, end: float) -> None:
        await asyncio.sleep(2 * random.random())
        while (start := time.monotonic()) < end:
            try:
                text, delay = await speak(client, self._audio[turn := next(self._turns)])
            except ServerError as error:
                self.counts["refused" if error.busy else f"failed with {error.code.name}"] += 1
                self.refusals.append(time.monotonic() - start)
                await asyncio.sleep(1)
            else:
                self.counts["same" if text == self._alone[turn] else "DIFFERENT"] += 1
                self.delays.append(delay)

    async def misbehave(self, fault: str, end: float) -> None:
        """Each call has a connection of its own, which is dropped without a word."""
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        while time.monotonic() < end:
            async with grpc.aio.insecure_channel(self._address, options) as channel:
                call: Any = channel.stream_stream("/harken.v1.Recognizer/StreamingRecognize")(
                    self._messages(fault)
                )
                with suppress(grpc.RpcError, TimeoutError):
                    async with asyncio.timeout(1.5 if fault == "vanish" else 2 * IDLE_SECONDS):
                        await call.code() if fault == "deaf" else [one async for one in call]
            self.counts[fault] += 1
            await asyncio.sleep(0.2)

    async def _messages(self, fault: str) -> AsyncIterator[Any]:
        yield _OPENING
        for index, chunk in enumerate(itertools.cycle(random.choice(self._audio))):
            yield pb.StreamingRecognizeRequest(audio=chunk).SerializeToString()
            if fault == "malformed" and index == 3:
                yield b"\xff" + random.randbytes(99)
            stalls = fault == "stall" and index == 9
            await asyncio.sleep(1.5 * IDLE_SECONDS if stalls else 0.1 * (fault != "flood"))

    async def run(self, good: int, faults: tuple[str, ...], seconds: float) -> None:
        self.counts.clear()
        self.delays, self.refusals, end = [], [], time.monotonic() + seconds
        async with AsyncClient(self._address) as client:
            await asyncio.gather(
                *(self.behave(client, end) for _ in range(good)),
                *(self.misbehave(one, end) for one in faults),
            )
        delay = 1000 * np.percentile(self.delays, 95)
        print(f"{dict(self.counts)}; delay, 95th percentile: {delay:.0f} ms")
        if self.refusals:
            print(
                f"A refusal takes {1000 * np.percentile(self.refusals, 95):.0f} ms, 95th percentile"
            )
        if self.counts["DIFFERENT"] or any(name.startswith("failed") for name in self.counts):
            raise SystemExit("a well-behaved stream suffered")


async def watch(process: psutil.Process, seconds: float) -> None:
    for minute in itertools.count(1):
        await asyncio.sleep(seconds)
        memory, threads, files = (
            process.memory_info().rss / 1e6,
            process.num_threads(),
            process.num_fds(),
        )
        print(f"{minute}: {memory:.0f} MB, {threads} threads, {files} descriptors", flush=True)


async def endure(soak: Soak, process: psutil.Process, capacity: int, minutes: float) -> None:
    watching = asyncio.create_task(watch(process, 6 * minutes))
    await soak.run(capacity - len(FAULTS), FAULTS, 60 * minutes)
    watching.cancel()


async def overload(soak: Soak, capacity: int) -> None:
    for times in (1, 3):
        print(f"{times} times capacity, all well-behaved:")
        await soak.run(times * capacity, (), 20)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--streams", type=int, default=30)
    parser.add_argument("--overload", action="store_true")
    given = parser.parse_args()
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(f"[limits]\nstreams = {given.streams}\nidle_seconds = {IDLE_SECONDS}\n")
        file.flush()
        with server("--config", file.name) as (process, address):
            soak = Soak(address, recordings(given.manifest))
            asyncio.run(
                overload(soak, given.streams)
                if given.overload
                else endure(soak, process, given.streams, given.minutes)
            )
