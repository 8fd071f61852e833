import gc
import itertools
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import kaldialign
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harken
from harken import AudioFormat, Endpointing, Options
from listening import SAMPLES, hiss, run, text
from support import CLIP, CLIP_TEXT, rows, speech


def error_rate(recognizer, recordings, options=None):
    errors = words = 0
    for path, _, reference in recordings:
        heard = recognizer.transcribe(path, options).text
        errors += kaldialign.edit_distance(reference.split(), heard.split())["total"]
        words += len(reference.split())
    return errors / words


def test_the_bundled_clip(recognizer):
    transcript = recognizer.transcribe(CLIP)
    assert transcript.text == CLIP_TEXT
    assert transcript.duration == len(SAMPLES) / 16000
    times = [time for word in transcript.segments[0].words for time in (word.start, word.end)]
    assert times == sorted(times)
    assert 0.1 < times[0] < 0.4
    assert transcript.duration - 0.4 < times[-1] <= transcript.duration


@pytest.mark.parametrize("live", [False, True])
def test_real_speech(recognizer, live):
    assert error_rate(recognizer, rows("read-clean")[::10], Options(live=live)) < 0.33


def test_another_lexicon_and_language_model():
    folder = speech("an4-train")
    recognizer = harken.Recognizer(lm=folder / "an4.arpa", lexicon=folder / "an4.dic")
    assert error_rate(recognizer, rows("an4-test")[::4]) < 0.25


def test_a_word_added_to_the_lexicon_alone_is_recognised(recognizer, tmp_path):
    usual = recognizer.resources.model.lexicon.read_text().splitlines()
    lines = [line.replace("afternoon ", "Siesta-Time ") for line in usual if line[0] in "abcimtw"]
    lines = [line for line in lines if not line.startswith("afternoon")]  # Its other forms.
    (tmp_path / "words").write_text("\n".join(lines))
    heard = harken.Recognizer(lexicon=tmp_path / "words").transcribe(CLIP).text
    assert heard == CLIP_TEXT.replace("afternoon", "Siesta-Time")


@settings(max_examples=12)
@given(
    st.lists(st.integers(0, 40_000), max_size=30), st.booleans(), st.sampled_from([16000, 17001])
)
def test_chunking_changes_nothing(recognizer, sizes, live, rate):
    data = np.concatenate([SAMPLES[:30000], hiss(1.2), SAMPLES[30000:]]).tobytes()
    cuts = [0, *itertools.accumulate(sizes), len(data)]
    chunks = [data[start:end] for start, end in itertools.pairwise(cuts)]
    how = (Options(live=live), AudioFormat(sample_rate=rate))
    whole = run(recognizer, [data], *how)
    assert len(whole) == 2
    assert run(recognizer, chunks, *how) == whole


def test_streams_side_by_side_give_what_they_give_alone(recognizer):
    inputs = [np.array_split(SAMPLES[start:], 40) for start in (0, 9000, 20000, 31000)]
    alone = [run(recognizer, chunks) for chunks in inputs]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda chunks: run(recognizer, chunks), inputs)) == alone


def test_partials_grow_and_a_pause_makes_them_final(recognizer, live_text):
    stream, partials = recognizer.stream(), []
    for chunk in np.array_split(SAMPLES, 40):
        assert stream.feed(chunk) == []
        partials.append(stream.partial())
    assert partials[0] is None
    assert partials[20].text.startswith("the weather will")
    assert text(stream.feed(hiss(1.0))) == live_text
    assert stream.partial() is None
    assert stream.finish() == []
    with pytest.raises(harken.InputError, match="finished"):
        stream.feed(SAMPLES)


@pytest.mark.parametrize(("silence", "count"), [(0.3, 2), (3.0, 1)])
def test_the_pause_that_ends_a_segment_is_a_setting(recognizer, silence, count, live_text):
    options = Options(endpointing=Endpointing(silence=silence))
    segments = run(recognizer, [SAMPLES, hiss(0.5), SAMPLES], options)
    assert len(segments) == count
    assert text(segments) == f"{live_text} {live_text}"


def test_forced_cuts_lose_no_words(recognizer):
    path = rows("read-clean")[0][0]
    whole = recognizer.transcribe(path)
    cut = recognizer.transcribe(path, Options(endpointing=Endpointing(max_segment=2, silence=5)))
    assert max(segment.end - segment.start for segment in cut.segments) <= 2.2
    assert all(a.end <= b.start for a, b in itertools.pairwise(cut.segments))
    changes = kaldialign.edit_distance(whole.text.split(), cut.text.split())
    assert changes["del"] + changes["ins"] <= 2
    assert changes["err_rate"] < 0.15


def test_the_last_word_survives_an_abrupt_end(recognizer, live_text):
    end = recognizer.transcribe(CLIP).segments[-1].end
    assert text(run(recognizer, [SAMPLES[: int((end - 0.04) * 16000)]])) == live_text


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    "samples",
    [
        SAMPLES[:0],
        SAMPLES[8000:8001],
        SAMPLES[8000:8500],
        np.zeros(80000, np.int16),
        np.full(80000, 9000, np.int16),
        *(hiss(20, level, slope) for level in (1, 100, 5000) for slope in (0, 0.5, 1)),
        np.concatenate([np.zeros(16000, np.int16), hiss(3, 300), np.zeros(16000, np.int16)]),
        (hiss(6, 2000) * np.hanning(96000)).astype(np.int16),
        (8000 * np.sin(np.arange(80000) * 2 * np.pi * 50 / 16000)).astype(np.int16) + hiss(5),
    ],
)
def test_no_speech_no_words(recognizer, samples, live):
    assert run(recognizer, [samples], Options(live=live)) == []


def test_digital_silence_around_speech(recognizer, live_text):
    zeros = np.zeros(160_000, np.int16)
    assert text(run(recognizer, [zeros, SAMPLES, zeros, SAMPLES])) == f"{live_text} {live_text}"


def test_a_long_stream_has_flat_memory_and_true_times(recognizer):
    period = np.concatenate([SAMPLES, hiss(8)])[:160_000]
    stream, starts, sizes = recognizer.stream(), [], []
    tracemalloc.start()
    for turn in range(36):
        starts += [segment.words[2].start for segment in stream.feed(period)]
        if turn in (12, 35):
            sys._clear_type_cache()  # It keeps up to 4,096 names that Numba looked up.
            gc.collect()  # It also empties Python's free lists, which fill slowly.
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 50_000
    assert np.array(starts) - starts[0] == pytest.approx(10 * np.arange(36), abs=0.03)
