import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanford_api.errors import InvalidInput
from stanford_api.messages import numbering
from stanford_api.messages.names import safe_filename
from stanford_api.messages.numbering import count, format_ranges, gaps, merge, parse_ranges


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Åsen 1.hpr", "Åsen 1.hpr"),
        ("A\u030asen.HPR", "Åsen.HPR"),
        ("../../etc/passwd", "passwd.hpr"),
        ("C:\\in\\a:b?.hpr", "a_b_.hpr"),
        ("26.01.16", "26.01.16.hpr"),
        ("a.hpr.xml", "a.hpr"),
        ("a.hprz", "a.hpr"),
        ("a.z", "a.z.hpr"),
        ("a.exe", "a.exe.hpr"),
        ("con.hpr", "_con.hpr"),
        ("LPT1 .old.hpr", "_LPT1 .old.hpr"),
        (" .hidden\u202e\r\n\udc80. ", "hidden.hpr"),
        ("å" * 300, "å" * 72 + ".hpr"),
        (".hpr", "spare.hpr"),
        ("..", "spare.hpr"),
        (None, "spare.hpr"),
    ],
    ids=range(16),
)
def test_a_name_is_made_safe(name, expected):
    assert safe_filename(name, "hpr", fallback="spare") == expected


@given(st.text() | st.text("./\\ :\0conå"))
def test_any_name_becomes_one_plain_file_name(name):
    safe = safe_filename(name, "pin", fallback="spare")
    assert safe.lower().endswith(".pin") and len(safe.encode()) <= 150
    assert safe[0] not in ". " and not set(safe) & set('/\\:*?"<>|\0\n')


def numbers_in(ranges):
    return {number for first, last in ranges for number in range(first, last + 1)}


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 5))))
def test_ranges_behave_as_sets_of_numbers(spans):
    given_ranges = [(first, first + length) for first, length in spans]
    numbers = numbers_in(given_ranges)
    ranges = merge(given_ranges)
    assert (numbers_in(ranges), count(ranges)) == (numbers, len(numbers))
    assert len(ranges) == sum(number - 1 not in numbers for number in numbers)
    assert numbers_in(gaps(ranges)) == set(range(1, max(numbers, default=0))) - numbers
    assert parse_ranges(format_ranges(ranges)) == ranges


def test_a_gap_is_shown_as_a_range():
    assert format_ranges(gaps(parse_ranges("1-2,102-103,105"))) == "3-101,104"


@pytest.mark.parametrize("text", ["1,", "3-1", "a", "-1"])
def test_a_bad_range_is_refused(text):
    with pytest.raises(InvalidInput):
        parse_ranges(text)


@given(st.sets(st.integers(0, 30)), st.sets(st.integers(0, 30)))
def test_ranges_subtract_as_sets_do(held, taken):
    def ranges(numbers):
        return numbering.merge((number, number) for number in numbers)

    assert numbering.without(ranges(held), ranges(taken)) == ranges(held - taken)
