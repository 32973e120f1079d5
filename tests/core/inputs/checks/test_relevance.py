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
        {"prices": PRICES + "2019-01-04,BBB,0\n"},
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
