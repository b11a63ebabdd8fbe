import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtm10.dashboard.date_boxes import read_range
from rtm10.errors import UserError
from rtm10.runtime.times import from_iso


@pytest.mark.parametrize(
    ("from_text", "to_text", "from_iso_text", "to_iso_text"),
    [
        ("2009-10-11 6:00", "13.10.2009", "2009-10-11T06:00", "2009-10-13"),
        (" 11  Oct 2009", "October 12, 2009 6:00 pm", "2009-10-11", "2009-10-12T18:00"),
        ("2009-10-11Z", "2009-10-11T06:00:00.250Z", "2009-10-11", "2009-10-11T06:00:00.25"),
        ("2009-10-11 06:00 UTC", "2009-10-11 6:00−03:30", "2009-10-11T06:00", "2009-10-11T09:30"),
        ("03.04.2009", "3 Apr 2009", "2009-04-03", "2009-04-04"),
        ("10/04/2009", "10/13/2009", "2009-10-04", "2009-10-13"),  # The second settles the first.
        ("04/10/2009", "13/10/2009", "2009-10-04", "2009-10-13"),
    ],
)
def test_the_forms_that_are_read(from_text, to_text, from_iso_text, to_iso_text):
    assert read_range(from_text, to_text) == (from_iso(from_iso_text), from_iso(to_iso_text))


@pytest.mark.parametrize(
    ("from_text", "to_text", "words"),
    [
        ("03/04/2009", "2009-10-11", "day or the month"),
        ("11.10.09", "13.10.09", "four digits"),
        ("2009", "2010", "four digits"),
        ("1255240800", "1255340800", "not a date"),
        ("2009-10-11 6:00 MSK", "2009-10-12", "not a date"),
        ("6:00", "7:00", "not a date"),
        ("", "", "two dates"),
        ("2009-10-11 6:00", "2009-10-11 6:00", "later"),
        ("2009-10-11", "2021-10-11", "eleven years"),
    ],
)
def test_what_is_refused(from_text, to_text, words):
    with pytest.raises(UserError, match=words):
        read_range(from_text, to_text)


TEXTS = st.text() | st.text("0129-./:T Z+\0é", max_size=20) | st.just("2009-10-11")


@given(TEXTS, TEXTS)
def test_any_text_gives_a_range_or_a_message(from_text, to_text):
    try:
        from_s, to_s = read_range(from_text, to_text)
    except UserError as mistake:
        assert len(str(mistake)) < 200
    else:
        assert from_s < to_s
