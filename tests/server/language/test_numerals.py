import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harken.language.numerals import MAX_READINGS, spell_numerals


def readings(token):
    return [" ".join(words) for words in spell_numerals(token)]


@pytest.mark.parametrize(
    ("token", "best", "others"),
    [
        ("42", "forty two", ["four two"]),
        ("101", "one hundred one", ["one hundred and one", "one oh one"]),
        ("1,250", "one thousand two hundred fifty", ["one thousand two hundred and fifty"]),
        ("1000000", "one million", ["a million"]),
        ("3.5", "three point five", []),
        ("0.05", "zero point zero five", ["point oh five"]),
        ("3.11.7", "three point eleven point seven", []),
        ("1984", "nineteen eighty four", ["one thousand nine hundred eighty four"]),
        ("2005", "two thousand five", ["two thousand and five"]),
        ("007", "zero zero seven", ["oh oh seven", "double oh seven"]),
        ("5550123", "five five five zero one two three", ["five five five oh one two three"]),
        ("555-0123", "five five five zero one two three", []),
        ("21st", "twenty first", []),
        ("1990s", "nineteen nineties", []),
        ("'80\u2019s", "eighties", []),
        ("7:30", "seven thirty", ["half past seven"]),
        ("12:45", "twelve forty five", ["quarter to one"]),
        ("7:05pm", "seven oh five pm", []),
        ("9:00", "nine o'clock", ["nine"]),
        ("3/4", "three quarters", []),
        ("24/7", "twenty four seven", []),
        ("50%", "fifty percent", []),
        ("$5", "five dollars", []),
        ("$1.05", "one dollar and five cents", ["one oh five"]),
        ("£0.01", "one penny", []),
        ("-3", "minus three", ["negative three"]),
        ("COVID-19,", "covid nineteen", []),
        ("R2D2", "r two d two", []),
        ("mp3", "mp three", []),
        ("4star", "four star", []),
    ],
)
def test_readings(token, best, others):
    assert readings(token)[0] == best
    assert set(others) <= set(readings(token)[1:])


@pytest.mark.parametrize("token", ["", "word", "$%", "\u0663", "x²"])
def test_a_token_without_an_ascii_digit_has_none(token):
    assert spell_numerals(token) == []


@settings(max_examples=150)
@given(st.from_regex(r"[-+$£#.,:/%'0-9sth]{0,8}[0-9][-$€.,:/%'0-9sth]{0,8}", fullmatch=True))
@example("9" * 5000)
@example("$" + "9" * 5000 + ".50")
@example("1" * 5000 + "th")
@example("10-" * 200)
def test_any_token_with_a_digit_gives_a_few_readings_in_plain_words(token):
    found = spell_numerals(token)
    assert 1 <= len(found) <= MAX_READINGS
    assert len(set(map(tuple, found))) == len(found)
    for words in found:
        assert words
        assert all(word.replace("'", "").isalpha() and word.islower() for word in words)
