"""Books compared rule by rule, and books that carry the texts which they supersede."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexloom.errors import RuleBookError
from indexloom.rulebook import parse_rulebook, shipped_rulebooks
from indexloom.rulebook.amendments import amended, own_text
from indexloom.rulebook.changes import RuleChange, rule_changes

START = date(2024, 1, 1)


def text(count, rest=""):
    return f'family = "T"\nselection = {{ rank_by = "price", count = {count} }}\n{rest}'


def edition(name, day, count):
    return f'[[editions]]\nname = "{name}"\nfirst_day = {day}\nselection.count = {count}\n'


def count_on(book, day, symbol="T"):
    return book.index(symbol).rules_on(day).selection.count


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4)), max_size=4), st.text(max_size=9))
def test_each_amendment_rules_from_its_date_and_leaves_every_earlier_day_alone(amendments, noise):
    comment = '# """ \\ ' + "".join(filter(str.isprintable, noise)) + "\r\n"
    book, expected = parse_rulebook(text(9, comment)), [9] * 10
    for offset, count in amendments:
        book = amended(book, text(count, comment), START + timedelta(offset))
        expected[offset:] = [count] * (10 - offset)
        assert own_text(book.text) == text(count, comment)
    read = parse_rulebook(book.text)
    assert [count_on(read, START + timedelta(n)) for n in range(10)] == expected
    assert count_on(read, date(2000, 1, 3)) == 9


def test_an_index_keeps_its_own_rules_and_its_pinned_edition_before_the_date():
    def family(first, own):
        indexes = f'[[indexes]]\nsymbol = "A"\n[[indexes]]\nsymbol = "B"\nselection.count = {own}\n'
        return text(first, indexes + edition("second", "2020-01-01", 7))

    book = amended(parse_rulebook(family(5, 2)), family(6, 3), START)
    days = START - timedelta(1), START
    assert [count_on(book, day, "B") for day in days] == [2, 3]
    assert [count_on(book, day, "A") for day in days] == [7, 7]
    assert [count_on(book.with_edition("first"), day, "A") for day in days] == [5, 6]


def test_a_file_that_only_adds_an_edition_is_stored_as_it_is():
    dated = text(5, edition("second", START, 7))
    assert amended(parse_rulebook(text(5)), dated, START).text == dated


def test_a_stored_book_can_be_written_out_edited_and_amended_again():
    first = amended(parse_rulebook(text(5)), text(6), START)
    edited = first.text.replace("count = 6", "count = 7").replace("count = 5", "count = 1")
    second = amended(first, edited, date(2024, 6, 3))
    assert [count_on(second, date(y, 3, 1)) for y in (2023, 2024, 2025)] == [5, 6, 7]


def test_the_calendar_cannot_change_from_a_date():
    with pytest.raises(RuleBookError, match="calendar: cannot change from a date"):
        amended(parse_rulebook(text(5)), text(5, 'calendar = "XLON"\n'), START)


def test_a_change_names_its_rule_its_values_its_days_and_its_indexes():
    indexes = '[[indexes]]\nsymbol = "A"\n[[indexes]]\nsymbol = "B"\nselection.count = 2\n'
    old, new = (parse_rulebook(text(n, indexes + edition("next", START, 7))) for n in (5, 6))
    last = date(2023, 12, 31)
    assert rule_changes(old, new) == [RuleChange("selection.count", "5", "6", None, last, ("A",))]


def test_comments_and_spelled_out_defaults_are_no_change():
    for book in shipped_rulebooks().values():
        assert rule_changes(book, parse_rulebook("# new\n" + book.text)) == []
    spelled = parse_rulebook(text(5, 'calendar = "XNYS"\nreturns = {}\n'))
    assert rule_changes(parse_rulebook(text(5)), spelled) == []
