"""A faulty rule book gets a message that names the key and what is allowed, and never a crash."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexloom.errors import IndexloomError, NotFoundError, RuleBookError
from indexloom.rulebook import load_rulebook, parse_rulebook, shipped_rulebooks
from tests.support.families import finance
from tests.support.markets import day

FAULTS = [
    ("weighing.by = 'equal'", "unknown key 'weighing'; allowed: family, name, calendar"),
    ("weighting.cap = 0.1", "weighting: unknown key 'cap'; allowed: by, power, rank_weights, caps"),
    ("weighting.by = 'size'", "weighting.by: unknown measure 'size'; allowed: equal, rank, price"),
    ("weighting.caps = [{ max = 15 }]", "caps[1].max: Input should be less than or equal to 1"),
    ("weighting.caps = [{ max = true }]", "caps[1].max: Input should be a valid number (got True)"),
    ("weighting.caps = [{}]", "weighting.caps[1].max: Field required"),
    ("weighting.power = nan", "weighting.power: Input should be"),
    ("weighting.by = 'rank'", '`by = "rank"` and `rank_weights` go together'),
    ("actions.rights = 'sell'", "actions.rights: Input should be 'subscribe', 'adjust_price'"),
    ("selection = { count = 5, stay_within = 4 }", "`enter_within` <= `count` <= `stay_within`"),
    ("selection.rank_by = { name = 'volume' }", "volume needs one window: sessions or months"),
    ("screens.s = { column = 'type' }", "screens.s: give exactly one of: one_of, none_of"),
    ("screens.s = { column = 'ESG Score', above = 1 }", "underscores, such as 'esg_score'"),
    ("screens.s = { column = 'exchange', one_of = ['NYSE'] }", "'NYSE'; allowed: a MIC, such as"),
    ("screens.s = { measure = 'price', above = 1, sectors = ['x'] }", "sectors: unknown 'x'"),
    ("returns.withholding_by_country = { Canada = 0.25 }", "allowed: a two-letter ISO code"),
    ("sectors.a = { symbols = ['A'], weight = 0.5 }", "sectors: the weights add up to 0.5, not 1"),
    ("review = { months = [13], after_close = 'last session' }", "review.months[1]: Input should"),
    ("review = { months = [3], after_close = 'fifth friday' }", "allowed: one of first, second"),
    ("publication.last = '16:00:00+02:00'", "publication.last: Input should be a valid time"),
    ("publication.last = 09:00:00", "publication: `last` must be after `first`"),
    ("base_date = '1 May'", "base_date: Input should be a valid date (got '1 May')"),
    ("indexes = [{ symbol = 'A', total_return = 'A' }]", "the symbol A is used twice"),
    ("indexes = [{ symbol = '../A' }]", "indexes[1].symbol: String should match pattern"),
    ("indexes = [{ symbol = 'A', selection.count = 0 }]", "(index A): selection.count: Input"),
    ("editions = [{ name = 'b' }]", "editions[1].first_day: Field required"),
    (
        "editions = [{ name = 'b', first_day = 2020-01-01, selection.order = 'up' }]",
        "(edition b): selection.order: Input should be 'highest' or 'lowest'",
    ),
    ("name = ", "is not valid TOML: Invalid value"),
    ("base_value = " + "9" * 5000, "is not valid TOML"),
    ("name = " + "[" * 5000, "is not valid TOML"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[text[:40] for text, _ in FAULTS])
def test_a_fault_is_named_with_its_key_and_what_is_allowed(text, message):
    with pytest.raises(RuleBookError, match=f"^mine.toml.*{re.escape(message)}"):
        parse_rulebook(f"family = 'X'\n{text}", "mine.toml")


def test_every_fault_in_the_rules_is_reported_at_once():
    with pytest.raises(RuleBookError) as raised:
        parse_rulebook("family = 'X'\nselection.count = 0\nactions.split = 'no'\nchecks.max = 1")
    keys = [line.split(": ")[1] for line in str(raised.value).splitlines()]
    assert keys == ["selection.count", "actions.split", "checks"]


def test_a_book_is_found_by_family_by_any_of_its_series_or_by_path(tmp_path):
    assert len(load_rulebook("etre").indexes) == 6
    assert [index.symbol for index in load_rulebook("NQETOT").indexes] == ["NQETO"]
    (path := tmp_path / "x.toml").write_text("\ufefffamily = 'MINE'", encoding="utf-8")
    assert load_rulebook(str(path)).family == "MINE"


@pytest.mark.parametrize("name", ["NOPE", ".", "x" * 5000, "a\0b"], ids=range(4))
def test_an_unknown_name_is_refused_with_the_families(name):
    with pytest.raises(NotFoundError, match=r"give a family \(ETRE, HGX, NYDVHI, OFIN\)"):
        load_rulebook(name)


def test_a_file_that_is_not_text_is_refused(tmp_path):
    (path := tmp_path / "x.toml").write_bytes(b"\xff\xfe\x00")
    with pytest.raises(RuleBookError, match="not UTF-8"):
        load_rulebook(path)


def test_an_edition_merges_tables_removes_those_set_false_and_replaces_measures_and_days_whole():
    index = parse_rulebook("""
        family = "X"
        screens.old = { measure = "price", above = 1 }
        screens.kept = { measure = { name = "volume", sessions = 5 }, above = 2 }
        review = { months = [3], after_close = { day = "last session", offset = -1 } }

        [[editions]]
        name = "second"
        first_day = 2020-01-01
        screens.old = false
        screens.kept.measure = { name = "volume", months = 1 }
        review.after_close = { day = "third friday" }
    """).index("X")
    assert list(index.rules_on(day("2019-12-31")).screens) == ["old", "kept"]
    rules = index.rules_on(day("2020-01-01"))
    (kept,) = rules.screens.values()
    assert (kept.measure.sessions, kept.measure.months, kept.above) == (None, 1, 2)
    assert (rules.review.months, rules.review.after_close.offset) == ((3,), 0)


def test_an_index_may_complete_a_table_that_its_family_begins():
    book = parse_rulebook("""
        family = "X"
        screens.sector.column = "sector"
        indexes = [{ symbol = "A", screens.sector.one_of = ["oil"] }]
    """)
    screen = book.index("A").rules_on(day("2020-01-01")).screens["sector"]
    assert (screen.column, screen.one_of) == ("sector", ("oil",))


def test_indexes_with_equal_rules_share_them():
    own = "selection.count = 5"
    entries = f"{{ symbol = 'A', {own} }}, {{ symbol = 'B' }}, {{ symbol = 'C', {own} }}"
    a, b, c = parse_rulebook(f"family = 'X'\nindexes = [{entries}]").indexes
    assert a.editions is c.editions
    assert [index.editions[0].rules.selection.count for index in (a, b, c)] == [5, None, 5]


ODD_VALUES = [
    *("true", "false", "0", "-1", "1", "0.5", "250", "1e-300", "1e300", "inf", "9" * 30),
    *('""', '"{x}"', '"price"', '"equal"', '"first monday"', "[]", "[[]]", '[""]', "[1]", "{}"),
    *("[{}]", "{ a = 1 }", '{ column = "x" }', "{ offset = 250 }", "00:00:00", "0001-01-01"),
    *("9999-12-31", "2024-04-03", "2024-04-03T10:00:00Z"),
]
_VALUE = re.compile(r'(?<== )("[^"]*"|[\w.:-]+|\[[^\[\]]*\]|\{[^{}]*\})')


@given(st.sampled_from(sorted(shipped_rulebooks())), st.data())
@settings(max_examples=150)
def test_a_book_with_any_value_changed_runs_or_is_refused_with_a_message(family, data):
    text = load_rulebook(family).text
    start, end = data.draw(st.sampled_from([found.span() for found in _VALUE.finditer(text)]))
    changed = text[:start] + data.draw(st.sampled_from(ODD_VALUES)) + text[end:]
    with suppress(IndexloomError):
        run = finance().run(parse_rulebook(changed), members={"A": 1, "B": 1})
        assert run.level() == pytest.approx(1000)
