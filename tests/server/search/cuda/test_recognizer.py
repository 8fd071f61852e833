"""Whole recognizers on real speech. With a GPU, those that use `any_gpu` run on it."""

import asyncio
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from typer.testing import CliRunner

from emulation import any_gpu, emulated, has_gpu
from emulation.replay import Replay
from emulation.scenario import network_sites, sites
from harken import DeviceError, Endpointing, Options, Recognizer
from harken.evaluation.throughput import TimedRun, run_files, run_live
from harken.search.cuda import batcher, decoder
from harken.search.cuda.fallback import GuardedEncoder
from harken.search.engine import CpuDecoder
from harken_cli import gpu_report
from harken_cli.app import app
from harken_client import AsyncClient, Batch, Recording
from listening import SAMPLES, run, text
from processes import harken, in_process
from support import CLIP, CLIP_TEXT, need_tool, rows
from trainings import small_model


@pytest.fixture(scope="module", autouse=True)
def compiler():
    need_tool("g++")


def load_pair(model, store):
    with any_gpu():
        return [Recognizer(model, store=store, device=one) for one in ("cpu", "cuda")]


@pytest.fixture(scope="module")
def neural(tmp_path_factory):
    return load_pair("en-us-neural", tmp_path_factory.mktemp("store"))


@pytest.fixture(scope="module", params=["neural", "gaussian"])
def pair(request, tmp_path_factory):
    if request.param == "neural":
        return request.getfixturevalue("neural")
    return load_pair("en-us", tmp_path_factory.mktemp("store"))


def agree(pair, path, options=None):
    """Returns the text."""
    counts = pair[1].resources.engine.device.counts
    before = counts["jobs"]
    expected, result = (one.transcribe(path, options) for one in pair)
    assert counts["jobs"] > before and not pair[1].resources.engine.health.fallbacks
    assert result.text == expected.text != ""
    figures = [
        [(w.start, w.end, w.confidence) for s in one.segments for w in s.words]
        for one in (expected, result)
    ]
    np.testing.assert_allclose(*figures, atol=0.05)
    return result.text


def shortest(corpus, count):
    return sorted(rows(corpus), key=lambda row: abs(len(row[2].split()) - 9))[:count]


def test_dictation_agrees(pair):
    for path, *_ in shortest("read-clean", 1) + shortest("read-other", 1):
        agree(pair, path, Options(alternatives=3))


def test_a_file_makes_few_round_trips(neural):
    counts = neural[1].resources.engine.device.counts
    counts.clear()
    assert neural[1].transcribe(CLIP).text == CLIP_TEXT
    assert counts["waits"] <= 6


@pytest.mark.parametrize("phrases", [(), ("the weather will be cold", "yes")])
def test_live_streams_get_the_cpus_results_at_the_same_moments(neural, phrases):
    """There is an endpoint, a new burst of activity, and for dictation a forced cut."""
    samples = np.concatenate([SAMPLES[:22000], np.zeros(18000, SAMPLES.dtype), SAMPLES[22000:]])
    options = Options(phrases=phrases, endpointing=Endpointing(max_segment=2))

    def events(recognizer):
        stream = recognizer.stream(options)
        for start in range(0, len(samples), 1600):
            final = stream.feed(samples[start : start + 1600])
            yield [(one.start, one.end, one.text) for one in final], stream.partial_words()
        yield [(one.start, one.end, one.text) for one in stream.finish()], ()

    expected, result = (list(events(one)) for one in neural)
    assert result == expected
    assert sum(len(final) for final, _ in expected) >= 2


def test_a_file_is_cut_into_the_cpus_segments(pair):
    samples = np.concatenate([SAMPLES[:22000], np.zeros(24000, SAMPLES.dtype), SAMPLES[22000:]])
    options = Options(live=False, endpointing=Endpointing(max_segment=2, silence=0.2))
    expected, result = (
        [(one.start, one.end, one.text) for one in stream.feed(samples) + stream.finish()]
        for stream in (one.stream(options) for one in pair)
    )
    assert result == expected and len(expected) >= 2


@pytest.mark.parametrize("live", [False, True])
def test_a_wake_phrase_hands_over_as_on_the_cpu(neural, live):
    assert "afternoon" in agree(neural, CLIP, Options(wake=["in the morning"], live=live))


def test_no_result_depends_on_the_batch(neural, monkeypatch):
    digits = sorted({said for *_, said in rows("digits-8k")})
    paths = [path for path, *_ in rows("digits-8k")[::100]][:3]
    options = [Options(), Options(phrases=digits), Options(live=True, hints=["koald"])]
    alone = list(map(neural[1].transcribe, paths, options))
    engine = neural[1].resources.engine
    monkeypatch.setattr(batcher, "GATHER_SECONDS", 0.1)
    monkeypatch.setattr(engine.batcher, "expected", {1, 2, 3})
    engine.device.counts.clear()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(neural[1].transcribe, paths, options)) == alone
    assert engine.device.counts["jobs"] > engine.device.counts["batches"]


def test_a_grammar_on_telephone_audio_agrees(pair):
    digits = sorted({said for *_, said in rows("digits-8k")})
    for path, *_ in rows("digits-8k")[::160]:
        assert agree(pair, path, Options(phrases=digits, strictness=0)) in digits


def test_a_profile_is_scored_on_the_device(neural, monkeypatch):
    (path, _, said), (other, *_) = shortest("read-other", 2)
    neural[0].adapt("cy", path, said)
    loaded = []

    def load(device, model, real=decoder.load_scorer):
        loaded.append((model, real(device, model)))
        return loaded[-1][1]

    monkeypatch.setattr(decoder, "load_scorer", load)
    agree(neural, other, Options(speaker="cy", remember=False))
    model, scorer = loaded[-1]
    assert model is not neural[1].resources.model and not scorer.on_host
    resources, fits = neural[1].resources, []
    features = np.random.default_rng(0).normal(size=(4, model.dimension)).astype(np.float32)
    for make, one in (
        (resources.engine.unguarded, model),
        (CpuDecoder, model),
        (CpuDecoder, resources.model),
    ):
        made = make(resources.network, resources.tuning, one.pdf_count, np.zeros(1, np.int32))
        made.begin(one, None)
        fits.append(made.advance(features)["anything"])
    assert np.abs(fits[0] - fits[1]).max() < 0.01 < np.abs(fits[1] - fits[2]).max()


def test_a_taught_word_hints_and_a_profile_agree(pair):
    takes = [path for path, _, said in rows("keywords", "enroll.tsv") if said == "jarvis"]
    pair[0].learn("Zorb", takes, speaker="ann")
    path = next(path for path, _, said in rows("keywords") if said == "jarvis")
    assert "Zorb" in agree(pair, path, Options(speaker="ann"))
    pair[0].adapt("bob", CLIP, CLIP_TEXT)
    options = Options(speaker="bob", hints=["koald"], adapt="online", remember=False)
    assert "koald" in agree(pair, CLIP, options)


@pytest.mark.parametrize("backend", ["senone", "splitmerge", "backoff"])
def test_trained_models_agree(backend):
    with any_gpu():
        pair = [Recognizer(small_model(backend), device=d) for d in ("cpu", "cuda")]
    for path, *_ in rows("an4-test")[1:40:20]:
        agree(pair, path)


def test_a_server_and_a_batch_gather_their_streams(monkeypatch):
    with any_gpu():
        recognizer = Recognizer(small_model("backoff"), device="cuda")
    paths, counts = (
        [row[0] for row in rows("an4-test")[:4]],
        recognizer.resources.engine.device.counts,
    )
    alone = [recognizer.transcribe(path) for path in paths]
    monkeypatch.setattr(batcher, "GATHER_SECONDS", 0.2)

    async def served():
        async with (
            in_process(recognizer, workers=None) as (address, *_),
            AsyncClient(address) as client,
        ):
            assert (await client.info()).device == "cuda"
            return await asyncio.gather(*map(client.transcribe, paths))

    batch = Batch(recognizer, list(map(Recording.of, paths)), jobs=4)
    for results in (lambda: asyncio.run(served()), lambda: [one.transcript for one in batch]):
        counts.clear()
        assert results() == alone
        assert counts["jobs"] > 1.3 * counts["batches"]


def timed_words(segments):
    return [(word.word, word.start, word.end) for one in segments for word in one.words]


@pytest.mark.parametrize("fault", [RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS"), MemoryError()])
def test_a_fault_in_mid_sentence_loses_no_audio(fault, pair, caplog):
    cpu = pair[0]
    with emulated() as cupy:
        failing = Recognizer(cpu.info.name, device="cuda")
    stream = failing.stream()
    stream.feed(SAMPLES[:24000])
    assert stream.partial().text.startswith("the weather")

    def fail(name):
        raise fault

    cupy.before_launch = fail
    made, wanted = stream.feed(SAMPLES[24000:]) + stream.finish(), run(cpu, [SAMPLES])
    assert timed_words(made) == timed_words(wanted)
    assert "with the CPU" in caplog.text
    assert failing.resources.engine.health.broken == isinstance(fault, RuntimeError)
    cupy.memory = 1000
    assert text(run(failing, [SAMPLES])) == text(wanted)


@pytest.mark.parametrize(
    ("model", "file"), [("en-us", "score.cu"), ("en-us-neural", "matrices.cu")]
)
def test_auto_refuses_a_gpu_that_gives_wrong_results(model, file, caplog):
    barrier = next(line for name, line in [*sites(), *network_sites()] if name == file)
    with emulated() as cupy:
        assert Recognizer(model, device="auto").info.device == "cuda"
        cupy.sabotage(file, barrier)
        try:
            assert Recognizer(model, device="auto").info.device == "cpu"
        finally:
            cupy.sabotage("", 0)
    assert "Decoding on the CPU: the self-check failed" in caplog.text


def test_replayed_results_give_the_same_transcripts_in_full_batches():
    with emulated():
        recognizer = Recognizer("en-us-neural", device="cuda")
    engine, path = recognizer.resources.engine, rows("digits-8k")[0][0]
    replay = Replay(engine)
    for workload in (run_files, run_live):
        with replay.recording():
            (expected,) = workload(recognizer, [path], 1).transcripts
        engine.device.counts.clear()
        with replay.replaying():
            assert workload(recognizer, [path] * 80, 80).transcripts == [expected] * 80
        assert expected.text and not engine.health.fallbacks
        assert engine.device.counts["jobs"] > engine.device.counts["batches"]


def test_the_check_command_prints_a_report_and_fails_when_it_should(monkeypatch, tmp_path):
    monkeypatch.setattr(gpu_report, "STREAMS", (1,))
    path = tmp_path / "opening.wav"
    path.write_bytes(CLIP.read_bytes()[:26044])
    command = ["doctor", "--gpu", str(path), "--model", "en-us-neural"]
    with any_gpu():
        done = CliRunner().invoke(app, command)
        assert done.exit_code == 0, done.output
        assert "- gpu: " in done.stdout and done.stdout.endswith("\nPassed.\n")
        assert re.search(r"\| live \| cuda \| 1 \|.*\| 0 of [1-9]\d* \|", done.stdout)

        def full(*_):
            raise MemoryError

        def other_words(recognizer, sources, threads):
            options = Options(phrases=["whether"], strictness=0)
            wrong = recognizer.info.device == "cuda"
            return TimedRun(
                [recognizer.transcribe(one, options if wrong else None) for one in sources], 1, 1
            )

        monkeypatch.setattr(GuardedEncoder, "__init__", full)
        monkeypatch.setattr(gpu_report, "run_files", other_words)
        done = CliRunner().invoke(app, [*command, "--format", "json"])
    assert done.exit_code == 1
    assert json.loads(done.stdout)["problems"] == [
        "the words differ",
        "streams fell back to the CPU",
    ]


def test_without_cupy_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(DeviceError, match=r"pip install '\.\[cuda13\]'"):
        Recognizer(device="cuda")


def test_the_commands_say_what_there_is():
    report = json.loads(harken("doctor", "--format", "json").stdout)
    assert [report[name]["status"] for name in ("cpu", "models", "cache", "store")] == ["ok"] * 4
    assert (report["gpu"]["status"] == "ok") == has_gpu()
    done = harken("transcribe", CLIP, "--device", "auto")
    assert done.stdout == CLIP_TEXT + "\n"
    assert ("Decoding on the CPU: " in done.stderr) != has_gpu()
    done = harken("transcribe", CLIP, "--device", "cuda", status=int(not has_gpu()))
    assert ("device cuda: " in done.stderr) != has_gpu()
    assert "missing.wav" in harken("doctor", "--gpu", "missing.wav", status=1).stderr
