import numpy as np
import pytest
import soxr

from harken import AudioFormat, Excerpt, InputError, Options
from listening import SAMPLES, hiss, run, say, text, wav
from support import CLIP, CLIP_TEXT, ROOT, rows

DIGITS = Options(phrases="zero one two three four five six seven eight nine".split())  # noqa: SIM905
LIGHTS = (ROOT / "examples" / "lights.gram").read_text()


def test_telephone_digits(recognizer):
    recordings = rows("digits-8k", "enroll.tsv")
    wrong = sum(recognizer.transcribe(path, DIGITS).text != said for path, _, said in recordings)
    assert wrong <= 0.04 * len(recordings)


def test_telephone_audio_saved_at_a_higher_rate(gaussian):
    narrow = soxr.resample(SAMPLES, 16000, 8000)
    direct, upsampled, wide = (
        gaussian.stream(format=AudioFormat(sample_rate=r)) for r in (8000, 16000, 16000)
    )
    for stream, samples in (
        (direct, narrow),
        (upsampled, soxr.resample(narrow, 8000, 16000)),
        (wide, SAMPLES),
    ):
        assert text(stream.feed(samples) + stream.finish()).endswith("in the afternoon")
    assert upsampled._pipeline.model is direct._pipeline.model
    assert (direct._pipeline.model.recipe.filters, wide._pipeline.model.recipe.filters) == (19, 25)


def test_a_murmur_in_the_room_does_not_get_a_command_rejected(recognizer):
    options = Options(phrases=["alexa", "jarvis", "view glass"])
    for path, _, said in rows("keywords", "enroll.tsv"):
        assert recognizer.transcribe(path, options).text.replace(" ", "") == said


def test_other_speech_is_rejected(recognizer):
    recordings = [*rows("keywords", "enroll.tsv"), *rows("read-train")[::200]]
    results = [recognizer.transcribe(path, DIGITS) for path, _, _ in recordings]
    assert sum(bool(result.text) for result in results) <= 2
    assert all(
        any(segment.rejected for segment in result.segments)
        for result in results
        if not result.text
    )


def test_a_stream_of_commands_with_tags_and_a_stranger_between(recognizer):
    spoken = [
        "turn on the kitchen light",
        "what time is it",
        "please turn off the living room light",
    ]
    chunks = [part for words in spoken for part in (say(words), hiss(1.5))]
    segments = run(recognizer, chunks, Options(grammar=LIGHTS))
    assert [(one.text, one.tags, one.rejected) for one in segments] == [
        (spoken[0], ("on", "kitchen"), False),
        ("", (), True),
        (spoken[2], ("off", "lounge"), False),
    ]
    assert segments[0].confidence > 0.8
    assert segments[0].end < segments[1].start < segments[1].end < segments[2].start


def test_a_hesitation_inside_a_command_does_not_end_it(recognizer):
    chunks = [say("turn on the"), hiss(0.35), say("kitchen light")]
    assert text(run(recognizer, chunks, Options(grammar=LIGHTS))) == "turn on the kitchen light"


def test_a_near_miss_is_rejected_unless_strictness_is_zero(recognizer):
    samples = say("turn on the television please")
    assert text(run(recognizer, [samples], Options(grammar=LIGHTS))) == ""
    assert text(run(recognizer, [samples], Options(grammar=LIGHTS, strictness=0))).startswith(
        "turn on"
    )


def test_phrases_as_people_type_them(recognizer):
    options = Options(phrases=["Good-bye!", f"  {CLIP_TEXT.upper()}.", ""])
    assert recognizer.transcribe(CLIP, options).text == CLIP_TEXT


@pytest.mark.parametrize("field", ["phrases", "hints"])
def test_an_unknown_word_is_named(recognizer, field):
    with pytest.raises(InputError, match=f"{field}: not in the lexicon: '東京'"):
        recognizer.stream(Options(**{field: ["go to 東京"]}))


@pytest.mark.parametrize("hints", [["Jon Smyth"], ["jon smyth", "jon smyth senior"]])
def test_hints_settle_homophones_and_restrict_nothing(recognizer, hints):
    spoken = [say("the parcel goes john smith tomorrow"), hiss(1), SAMPLES]
    assert "smyth" not in text(run(recognizer, spoken))
    heard = text(run(recognizer, spoken, Options(hints=hints)))
    assert "jon smyth tomorrow" in heard
    assert heard.endswith(CLIP_TEXT)


def test_names_and_numerals_are_guessed_and_reported(recognizer):
    options = Options(phrases=["Call Zorbelik at 7:30", "call home at 42"])
    transcript = recognizer.transcribe(wav(say("call zorbelik at seven thirty")), options)
    assert transcript.text == "call zorbelik at 7:30"
    readings = {guess.word: guess.readings[0] for guess in transcript.guessed}
    assert readings.keys() == {"zorbelik", "7:30", "42"}
    assert (readings["42"], readings["zorbelik"][:6]) == ("forty two", "Z AO R")
    aligned = recognizer.align(wav(say("room forty two, zorbelik")), "Room 42, Zorbelik.")
    assert [word.word for word in aligned.words] == ["room", "42", "zorbelik"]


def test_unspoken_hints_change_nothing(recognizer):
    options = Options(hints=["Kowalski", "quantum mechanics", "a"])
    assert recognizer.transcribe(CLIP, options).text == CLIP_TEXT


def test_a_live_command_is_not_rejected_for_the_noise_before_it(recognizer):
    options = Options(phrases=["jarvis", "turn on the lights"], live=True)
    clips = [path for path, _, said in rows("keywords") if said == "jarvis"][:7]
    assert [recognizer.transcribe(path, options).text for path in clips] == ["jarvis"] * 7


ORDERS = """
public <cancel> = cancel [the order];
public <order> = [please] {polite} [a] ([<size> {size}] (latte | iced mocha) {drink}) {item} <more>;
public <same> = a large iced mocha and some milk and sugar;
<size> = small | large;
<more> = (and ([some] milk | sugar) {extra})*;
"""


def test_slots_have_the_words_and_times_of_their_tags(recognizer):
    audio = wav(np.concatenate([hiss(2), say("a large iced mocha and some milk and sugar")]))
    (segment,) = recognizer.transcribe(Excerpt(audio, start=1.5), Options(grammar=ORDERS)).segments
    assert segment.rule == "order"
    assert [(slot.tag, slot.text) for slot in segment.slots] == [
        ("polite", ""),
        ("size", "large"),
        ("drink", "iced mocha"),
        ("item", "large iced mocha"),
        ("extra", "some milk"),
        ("extra", "sugar"),
    ]
    assert segment.tags == tuple(slot.tag for slot in segment.slots)
    polite, _, drink, *_ = segment.slots
    assert polite.start == polite.end == segment.start > 2
    assert (drink.start, drink.end) == (segment.words[2].start, segment.words[3].end)
    assert drink.confidence > 0.5


def test_a_rule_is_named_without_any_tags(recognizer):
    (segment,) = run(recognizer, [say("cancel the order")], Options(grammar=ORDERS))
    assert (segment.rule, segment.slots) == ("cancel", ())


def test_a_quiet_command_in_steady_noise_is_decoded(recognizer):
    noise = hiss(4, level=1000).astype(np.float32)
    options = Options(phrases=DIGITS.phrases, strictness=0)
    for word in ("two", "three", "six"):
        spoken = np.pad(say(word).astype(np.float32), (32_000, 32_000))[: len(noise)]
        loudest = np.square(spoken[: 31 * 2048]).reshape(-1, 2048).mean(axis=1).max()
        mixed = noise + spoken * 2000 / np.sqrt(loudest)  # 6 dB above it
        (segment,) = run(recognizer, [mixed / 32768], options)
        assert 2 <= segment.start < 2.5


@pytest.mark.parametrize("options", [Options(), Options(phrases=[CLIP_TEXT, "oh"])])
def test_ringing_and_a_tune_give_no_words_and_spoil_none(recognizer, options):
    time = np.arange(48_000) / 16000
    ringing = (np.sin(2 * np.pi * 400 * time) + np.sin(2 * np.pi * 450 * time)) * (time % 0.6 < 0.4)
    pitches = 262 * 2 ** (np.array([0, 4, 7, 12, 7, 5, 2, 0]).repeat(6000) / 12)
    tune = sum(np.sin(2 * np.pi * k * np.cumsum(pitches) / 16000) / k for k in (1, 2, 3))
    for sound in (ringing, tune):
        chunks = [(6000 * sound).astype(np.int16), SAMPLES]
        assert run(recognizer, chunks[:1], options) == []
        heard = text(run(recognizer, chunks, options)).split()
        assert sum(a != b for a, b in zip(heard, CLIP_TEXT.split(), strict=True)) <= 1


def test_short_words_outside_a_small_grammar_are_rejected(recognizer):
    options = Options(phrases=["lights on", "next", "back", "pause", "come here"], live=True)
    clips = [*rows("keywords", "enroll.tsv"), *rows("digits-8k", "enroll.tsv")[::3]]
    assert sum(bool(recognizer.transcribe(path, options).text) for path, _, _ in clips) <= 2
