"""One old row does not stop a run that does not need it."""

import pytest

import indexloom
from indexloom.errors import InputError
from indexloom.rulebook import parse_rulebook
from tests.core.inputs.folders import PRICES, write

BOOK = 'family = "T"\nweighting.by = "equal"\n[[indexes]]\nsymbol = "T"\n'
ACTIONS = "ex_date,symbol,type,amount,ratio\n"


def run(folder, book=BOOK, **files):
    data = write(folder, **{"prices": PRICES, **files})
    return indexloom.backtest(parse_rulebook(book), data, "2024-01-02", "2024-01-03")


@pytest.mark.parametrize(
    "files",
    [
        {"prices": PRICES + "1885-02-16,OLD,5\n2099-01-05,AAA,7\n"},
        {"prices": PRICES + "-252374400000,AAA,5\n"},
        {"securities": "symbol,listed\nAAA,1892-06-23\n"},
        {"actions": ACTIONS + "1965-03-01,AAA,dividend,1\n1965-03-02,AAA,dividend,1\n"},
        {"actions": ACTIONS + "1965-03-01,AAA,split,,2\n"},
        {"shares": "date,symbol,shares\n1950-01-03,AAA,5\n"},
        {"closures": "date\n1963-11-25\n"},
    ],
)
def test_rows_outside_the_calendar(tmp_path, files):
    done = run(tmp_path, **files)
    assert done.levels["level"].to_list() == pytest.approx([1000, 1100])
    assert ("outside_calendar" in done.warnings["kind"]) == ("prices" in files)


@pytest.mark.parametrize(
    "files",
    [
        {"prices": PRICES + "2019-01-04,AAA,0\n"},
        {"prices": PRICES + "2019-01-04,AAA,5\n2019-01-04,AAA,6\n"},
        {"prices": PRICES + "2019-01-04,AAA,5\n", "actions": ACTIONS + "2019-01-07,AAA,div,9\n"},
        {"shares": "date,symbol,shares\n2019-01-04,AAA,-1\n2023-01-04,AAA,5\n"},
    ],
)
def test_a_bad_row_of_long_ago_is_left_out_and_named(tmp_path, files):
    done = run(tmp_path, **files)
    assert done.levels["level"].to_list() == pytest.approx([1000, 1100])
    assert done.warnings["message"].str.contains("does not reach back so far").any()


@pytest.mark.parametrize(
    "files",
    [
        {"prices": PRICES + "2023-06-01,AAA,0\n"},
        {"prices": PRICES + "2018-01-04,BBB,5\n2019-01-04,BBB,0\n"},
        {"shares": "date,symbol,shares\n2018-01-04,AAA,5\n2019-01-04,AAA,-1\n"},
        {
            "shares": "date,symbol,shares\n2018-01-04,AAA,5\n",
            "actions": ACTIONS + "2019-01-07,AAA,split,,0\n",
        },
    ],
)
def test_a_bad_row_that_may_still_count_is_refused(tmp_path, files):
    with pytest.raises(InputError, match="not a positive number"):
        run(tmp_path, **files)


def test_a_measure_that_looks_far_back_needs_its_rows(tmp_path):
    book = BOOK + '[selection]\ncount = 1\nrank_by = { name = "price_change", months = 72 }\n'
    with pytest.raises(InputError, match="not a positive number"):
        run(tmp_path, book, prices=PRICES + "2019-01-04,AAA,0\n")


LISTED = 'universe.symbols = ["AAA"]\n' + BOOK


@pytest.mark.parametrize(
    ("book", "files", "why"),
    [
        (BOOK, {"prices": PRICES + "2024-01-04,AAA,0\n"}, "ends before it"),
        (BOOK, {"actions": ACTIONS + "2024-01-04,AAA,dividend,\n"}, "ends before it"),
        (BOOK, {"prices": PRICES + "1999-01-04,OLD,0\n"}, "does not reach back"),
        (BOOK, {"actions": ACTIONS + "1999-01-04,AAA,liquidation,3\n"}, "does not reach back"),
        (BOOK, {"fx": "date,currency,usd_per_unit\n1998-01-05,DEM,0\n"}, "does not reach back"),
        (LISTED, {"prices": PRICES + "2024-01-03,ZZZ,0\n"}, "cannot hold"),
    ],
)
def test_other_rows_that_a_run_does_not_need(tmp_path, book, files, why):
    done = run(tmp_path, book, **files)
    assert done.levels["level"].to_list() == pytest.approx([1000, 1100])
    assert done.warnings["message"].str.contains(why).any()


@pytest.mark.parametrize(
    "files",
    [
        {"actions": "ex_date,symbol,type,price\n2024-01-04,AAA,merger,-1\n"},
        {
            "prices": PRICES + "2024-01-03,KID,-1\n",
            "actions": "ex_date,symbol,type,ratio,other_symbol\n2024-01-03,AAA,spin_off,1,KID\n",
        },
    ],
)
def test_the_next_days_removal_and_a_members_child_are_needed(tmp_path, files):
    with pytest.raises(InputError, match="'-1'"):
        run(tmp_path, LISTED, **files)


@pytest.mark.parametrize("old", ["1999-01-04", "2023-12-29"])
def test_one_old_price_does_not_make_the_others_new_listings(tmp_path, old):
    book = 'screens.age = { measure = "months_listed", at_least = 3 }\n' + BOOK
    flat = "".join(f"2024-01-0{day},{s},5\n" for day in (2, 3) for s in "BCDEF")
    done = run(tmp_path, book, prices=f"{PRICES}{flat}{old},AAA,10\n")
    assert done.levels["level"].to_list() == pytest.approx([1000, 1000 + 100 / 6])


def test_a_security_that_one_old_price_keeps_listed_is_named(tmp_path):
    done = run(tmp_path, prices=PRICES + "1999-01-04,OLD,5\n")
    assert done.warnings.filter(kind="long_idle")["message"][0].startswith("OLD last traded")
