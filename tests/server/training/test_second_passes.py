"""The SSM and the HCRF, trained on a small part of AN4 to follow a model of the same part."""

import json
import shutil

import numpy as np
import pytest

import harken
from harken import InputError, ModelError, Options, Recognizer
from harken.conformance import check_second_pass
from harken.training import weighing
from harken_client import Client
from harken_hcrf.rescorer import HcrfRescorer
from processes import harken as command
from processes import serving
from support import rows, speech
from trainings import small_model, small_pass, train_small

both = pytest.mark.parametrize("backend", ["ssm", "hcrf"])


def report(manifest, *arguments):
    done = command(
        "eval", manifest, "--model", small_model("backoff"), "--format", "json", *arguments
    )
    return json.loads(done.stdout)


def manifest_of(path, some):
    path.write_text("\n".join(["audio\ttext", *(f"{audio}\t{text}" for audio, _, text in some)]))
    return path


@both
def test_it_conforms(backend):
    check_second_pass(small_pass(backend), small_model("backoff"))


def test_the_suite_catches_odds_that_depend_on_the_other_readings(monkeypatch):
    improve = HcrfRescorer.improve
    monkeypatch.setattr(HcrfRescorer, "improve", lambda s, p: improve(s, p) * len(p.readings))
    with pytest.raises(AssertionError, match="must not depend on the others"):
        check_second_pass(small_pass("hcrf"), small_model("backoff"))


def test_a_server_offers_both_with_the_local_results():
    model, passes = small_model("backoff"), [small_pass("ssm"), small_pass("hcrf")]
    local, path = Recognizer(model, rescore=passes), rows("an4-test")[1][0]
    flags = ["--model", model, "--rescore", passes[0], "--rescore", passes[1]]
    with serving(*flags) as (_, address), Client(address) as client:
        assert client.info().second_passes == ("ssm", "hcrf")
        results = [
            client.transcribe(path, Options(rescore=n, alternatives=5)) for n in ("ssm", "hcrf")
        ]
    assert results == [
        local.transcribe(path, Options(rescore=n, alternatives=5)) for n in ("ssm", "hcrf")
    ]
    assert results[0] != results[1]
    assert {one.second_pass for result in results for one in result.segments} == {"done"}


def test_the_ssm_lowers_the_error_rate_towards_the_oracle(tmp_path):
    test = manifest_of(tmp_path / "test.tsv", rows("an4-test"))
    before, after = report(test), report(test, "--rescore", small_pass("ssm"))
    assert before["oracle"] is None
    assert after["oracle"]["readings"] == 20
    assert after["oracle"]["wer"] < after["wer"] < before["wer"]


def test_the_hcrf_beats_its_hmm_and_adapts_to_a_speaker(tmp_path, monkeypatch):
    monkeypatch.setenv("HARKEN_HOME", str(tmp_path / "home"))
    first, test = small_model("backoff"), manifest_of(tmp_path / "all.tsv", rows("an4-test")[::2])
    hmm = train_small("hcrf", tmp_path / "hmm", {"epochs": 0}, model=first, jobs=1)
    rates = [report(test, "--classify", "--rescore", one) for one in (hmm, small_pass("hcrf"))]
    assert rates[1]["error_rate"] < 0.9 * rates[0]["error_rate"]
    # On what it has enrolled with, so that the gain is certain.
    own = manifest_of(tmp_path / "own.tsv", rows("an4-test")[:13])
    flags = ["--rescore", small_pass("hcrf")]
    command("adapt", own, "--speaker", "ann", "--model", first, *flags)
    rates = [report(own, "--classify", *flags, *more) for more in ([], ["--speaker", "ann"])]
    assert rates[1]["error_rate"] < rates[0]["error_rate"]


@pytest.mark.parametrize(
    ("backend", "settings"),
    [
        (
            "ssm",
            {
                "mixing": "segments",
                "covariance": "diagonal",
                "start": "kmeans",
                "regions": 4,
                "microsegments": 2,
            },
        ),
        ("hcrf", {"overlapping": "both", "components": 1, "epochs": 1}),
    ],
)
def test_the_other_forms_train_and_run(backend, settings, tmp_path):
    first = small_model("backoff")
    folder = train_small(backend, tmp_path / "out", settings, every=15, model=first, jobs=1)
    check_second_pass(folder, first)
    path, _, said = rows("an4-test")[0]
    options = Options(phrases=[said, "yes"], strictness=0, adapt="two-pass")
    (segment,) = Recognizer(first, rescore=folder).transcribe(path, options).segments
    assert (segment.text, segment.second_pass) == (said, "done")


@both
def test_damage_and_misuse_are_named(backend, tmp_path):
    with pytest.raises(ModelError, match="other phones or features"):
        Recognizer(rescore=small_pass(backend))
    with pytest.raises(ModelError, match="it is a second pass"):
        Recognizer(small_pass(backend))
    with pytest.raises(InputError, match="takes its lexicon"):
        harken.train(backend, speech("an4-train") / "manifest.tsv", tmp_path / "x", lm="x")
    folder = shutil.copytree(small_pass(backend), tmp_path / "pass")
    arrays = dict(np.load(folder / "parameters.npz"))
    for name, array in arrays.items():
        for damaged in (array[..., None], np.full_like(array, -(10**7))):
            np.savez(folder / "parameters.npz", **arrays | {name: damaged})
            with pytest.raises(ModelError, match=f"parameters.npz: {name}"):
                check_second_pass(folder, small_model("backoff"))


def test_weights_are_fitted_to_the_evidence_that_tells():
    rng, cases = np.random.default_rng(0), []
    for _ in range(300):
        harm = rng.choice([-1, 1, 1], 3)
        evidence = np.column_stack([rng.normal(size=3), rng.normal(-harm, 0.4)])
        cases.append(weighing.Case(evidence, harm, [(0, 1), (1, 2), (2, 4)], 3, 9))
    weights = weighing.fit_weights(cases, np.array([1.0, 0]), np.ones(2))
    best = sum(3 + one.harm[one.harm < 0].sum() for one in cases)
    assert weights[1] > 5 * abs(weights[0])
    assert weighing.errors_with(weights, cases) < 1.03 * best
