import pytest

from harken_cli.scoring import Score, describe, score, words


def test_normalisation():
    text = "'Well-known,' said Dr. O\N{RIGHT SINGLE QUOTATION MARK}Neil: CAFÉ!"
    assert words(text) == ["well", "known", "said", "dr", "o'neil", "café"]


def test_error_kinds_are_summed_over_recordings():
    result = score([("a b c d", "A x c."), ("e f", "e f g h"), ("i j", "i j")])
    assert result == Score(3, 8, 1, 1, 2, 0.5, result.interval)


def test_the_interval_matches_the_binomial_one():
    result = score([("a", "a")] * 300 + [("a", "b")] * 100)
    margin = 1.96 * (0.25 * 0.75 / 400) ** 0.5
    assert result.interval == pytest.approx((0.25 - margin, 0.25 + margin), abs=0.002)


def test_what_is_undefined_is_not_a_number():
    assert describe(score([])) == "undefined"
    assert score([("", "a")]) == Score(1, 0, 0, 0, 1, None, None)
    assert describe(score([("a b", "a")])) == "50.0 %"
    assert describe(score([("", "a"), ("b", "b")])) == "100.0 %"
