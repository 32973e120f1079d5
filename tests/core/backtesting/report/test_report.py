import json
import shutil
from html.parser import HTMLParser

import polars as pl
import pytest

import indexloom
from indexloom.rulebook import parse_rulebook
from tests.core.backtesting import market
from tests.core.backtesting.market import DAYS, LEVELS

MARKUP = "<IMG_SRC=X>'\"&"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.charts, self.text, self._in_code = [], {}, "", False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, attributes := dict(attrs)))
        self._in_code = tag in ("script", "style")
        if "data-figure" in attributes:
            self.charts[attributes["aria-label"]] = json.loads(attributes["data-figure"])

    def handle_data(self, data):
        self.text += "" if self._in_code else data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The entrant's symbol and the index's name are markup."""
    tables = {
        name: frame.with_columns(pl.col("symbol").replace("CCC", MARKUP))
        for name, frame in market.frames().items()
    }
    book = parse_rulebook(market.RULE_BOOK.replace("Top two", "</title><i>Top</i> two"))
    published = pl.DataFrame({"date": DAYS, "level": [100.0, 106.0, 90.09, 99.0]})
    folder = tmp_path_factory.mktemp("out")
    indexloom.backtest(book, tables, compare=published).write(folder)
    return folder / "report.html"


@pytest.fixture(scope="module")
def page(report):
    return Page(report.read_text(encoding="utf-8"))


def series(page, chart, number=0):
    return page.charts[chart]["data"][number]["y"]


def test_charts_hold_levels_drawdown_weights_caps_and_turnover(page):
    assert series(page, "Closing levels") == pytest.approx(LEVELS)
    assert series(page, "Fall from the highest close so far") == pytest.approx(
        [0, 0, 90 / 106 - 1, 99 / 106 - 1]
    )
    assert series(page, "Weights, targets and caps") == pytest.approx([30 / 55, 25 / 55])
    assert series(page, "Weights, targets and caps", 1) == pytest.approx([27 / 50, 23 / 50])
    assert [
        line["y0"] for line in page.charts["Weights, targets and caps"]["layout"]["shapes"]
    ] == [0.7]
    # A fund sells all of BBB, and AAA from 27/45 down to 27/50.
    assert series(page, "Turnover") == pytest.approx([18 / 45 + 27 / 45 - 27 / 50])
    assert "Largest gap 10.0 bp" in page.text


def test_adds_and_drops_give_the_verdict_that_decided_them(page):
    assert "ranked 2 with market_cap 23,000" in page.text
    assert "ranked 3 with market_cap 18,000" in page.text


def test_it_loads_nothing_and_users_text_stays_text(page):
    assert not [tag for tag, attributes in page.tags if "src" in attributes or tag in ("link", "i")]
    assert "</title><i>Top</i> two" in page.text
    assert MARKUP in page.text
    assert "<" not in "".join(page.charts["Weights, targets and caps"]["data"][0]["x"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_draws_every_chart(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab, faults, requests = browser.new_page(), [], []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(report.as_uri())

        assert tab.locator(".chart .plot-container").count() == tab.locator(".chart").count() == 5
        assert MARKUP in tab.locator(".xtick").all_text_contents()
        assert (faults, requests) == ([], [report.as_uri()])
