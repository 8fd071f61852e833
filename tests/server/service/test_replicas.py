"""Two servers behind real nginx, with real PostgreSQL."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import grpc
import pytest

from databases import new_database
from harken import Options
from harken_client import Batch, Client, Recording, ServerError, retries
from processes import eventually, serving
from support import CLIP, ROOT, need_tool, rows


@contextmanager
def balancing(folder, replicas):
    """With the configuration that the manual gives."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (text,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "deployment.md").read_text(), re.S)
    for shown, real in zip(("replica-1:50051", "replica-2:50051"), replicas, strict=True):
        text = text.replace(shown, real)
    text = text.replace("127.0.0.1:50050", f"127.0.0.1:{port}")
    paths = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    top = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{top} http {{ access_log off; {paths} {text} }}")
    nginx = shutil.which("nginx", path="/usr/sbin") or need_tool("nginx")

    def answers():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([nginx, "-e", folder / "errors", "-c", folder / "nginx.conf"]) as process:
        try:
            eventually(answers)
            yield f"127.0.0.1:{port}"
        finally:
            process.terminate()


def test_replicas_share_words_and_a_killed_one_loses_no_file(postgres, tmp_path, recognizer):
    url = new_database(postgres).replace("+psycopg", "")
    with ExitStack() as stack:
        variables = os.environ | {"HARKEN_STORE": url}
        servers = [
            stack.enter_context(serving(env=variables, stderr=subprocess.PIPE)) for _ in "12"
        ]
        one, other = (stack.enter_context(Client(address)) for _, address in servers)
        balanced = stack.enter_context(
            Client(stack.enter_context(balancing(tmp_path, [a for _, a in servers])))
        )

        clip = next(path for path, _, said in rows("keywords") if said == "jarvis")
        assert "Zorb" not in other.transcribe(clip, Options(speaker="ann")).text
        takes = [path for path, _, said in rows("keywords", "enroll.tsv") if said == "jarvis"]
        one.learn("Zorb", takes, speaker="ann")
        for client in (other, balanced, balanced):
            assert "Zorb" in client.transcribe(clip, Options(speaker="ann")).text

        paths, failures, transcribe = (
            [row[0] for row in rows("read-clean")[:12]],
            [],
            balanced.transcribe,
        )

        def watched(*arguments):
            try:
                return transcribe(*arguments)
            except ServerError as error:
                failures.append(error)
                raise

        balanced.transcribe, results = watched, []
        for outcome in Batch(balanced, list(map(Recording.of, paths)), jobs=6):
            results.append(outcome.transcript)
            servers[0][0].kill()
        assert failures
        assert results == [recognizer.transcribe(path) for path in paths]


class Flaky:
    """It fails so many times, each after one result."""

    def __init__(self, recognizer, failures, **kind):
        self.recognizer, self.failures, self.kind, self.calls = recognizer, failures, kind, 0

    def transcribe_many(self, sources, options):
        self.calls += 1
        for result in self.recognizer.transcribe_many(
            sources, options.model_copy(update={"remember": False})
        ):
            yield result
            if self.calls <= self.failures:
                raise ServerError("gone", **self.kind)


@pytest.mark.parametrize(
    ("speaker", "failures", "kind", "calls", "done"),
    [
        (None, 2, {"code": grpc.StatusCode.UNAVAILABLE}, 3, 3),
        (None, 99, {"code": grpc.StatusCode.UNAVAILABLE}, 3, 1),
        (None, 1, {"code": grpc.StatusCode.UNAUTHENTICATED}, 1, 1),
        ("ann", 1, {"code": grpc.StatusCode.UNAVAILABLE}, 1, 1),  # The profile may have changed.
        ("ann", 4, {"busy": True}, 5, 3),
    ],
)
def test_only_safe_calls_are_tried_again(
    recognizer, monkeypatch, speaker, failures, kind, calls, done
):
    monkeypatch.setattr(retries, "PAUSES", (0, 0))
    flaky, options = Flaky(recognizer, failures, **kind), Options(adapt="online", speaker=speaker)
    outcomes = list(Batch(flaky, [Recording.of(CLIP, speaker="bob")] * 3, options))
    expected = list(recognizer.transcribe_many([CLIP] * done, Options(adapt="online")))
    assert [one.transcript for one in outcomes] == expected + [None] * (3 - done)
    assert flaky.calls == calls
