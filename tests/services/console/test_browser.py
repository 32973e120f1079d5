"""The pages in headless Chromium, on a stack without tokens, as `up` and `demo` start it."""

import re
import shutil
from contextlib import closing

import pytest

from indexloom.v1 import runs_pb2 as pb
from tests.support.backends import tokens
from tests.support.calculation import value
from tests.support.console import MARKUP, Floor, running_console
from tests.support.live import state
from tests.support.waiting import wait_for

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect
expect.set_options(timeout=60_000)

pytestmark = pytest.mark.slow

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
CHART = "id => document.querySelector(`#${id} .js-plotly-plot`).data[0].y"


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """It fails the test on a script error, a dialog or a request to another machine."""
    faults = []
    with browser.new_context() as context:
        context.set_default_timeout(60_000)
        opened = context.new_page()
        opened.on("pageerror", faults.append)
        opened.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        opened.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield opened
    assert faults == []


@pytest.fixture(scope="module")
def floor(browser, tmp_path_factory):
    with closing(Floor(tmp_path_factory.mktemp("floor"), with_tokens=False)) as opened:
        yield opened


def name_oneself(page, name):
    page.get_by_role("link", name="Sign in with your name").click()
    page.get_by_label("Your name").fill(name)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_label("Reason")).to_be_visible()
    page.wait_for_load_state()  # until its script has run, a form posts as a whole page


def test_live_levels_move_the_board_and_the_intraday_chart(page, live, visit_console):
    live.open(state("PRIME", {"AAA": 2, "BRK.B": 1}))
    live.at("10:00")
    subscriber = live.subscribe("PRIME")

    def trade(price):
        live.trade({"AAA": price})
        live.step_until(subscriber, lambda level: level.value == 2 * price + 50)

    page.goto(visit_console().url)
    page.get_by_label("Your token").fill("ilm_wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("unknown or has been revoked")
    page.get_by_label("Your token").fill(tokens()["subscriber"])
    page.keyboard.press("Enter")
    row, link = page.locator(".board tbody tr").first, page.get_by_role("link", name="PRIME").first
    trade(101.0)
    expect(row).to_contain_text(re.compile(r"252\.00\s+\+2\.00\s+\+0\.80%.*Live", re.DOTALL))
    link.focus()
    trade(99.0)
    expect(row).to_contain_text("248.00")
    expect(link).to_be_focused()

    link.click()
    expect(page.locator("#intraday .js-plotly-plot")).to_be_visible()
    trade(103.0)
    expect(page.locator("#quote .level")).to_have_text("256.00")
    assert page.evaluate(CHART, "intraday")[-2:] == [248, 256]

    page.context.clear_cookies()
    expect(page.get_by_label("Your token")).to_be_visible()


def test_search_narrows_the_board_as_one_types(page, floor):
    wanted, _ = floor.launch(MARKUP), floor.launch()
    page.goto(floor.url)
    page.get_by_label("Search the indexes").press_sequentially("onerror")
    expect(page.locator(".board .symbol")).to_have_text([wanted, f"{wanted}T"])
    expect(page.locator(".board .name").first).to_have_text(MARKUP)
    assert page.url == f"{floor.url}/?search=onerror"
    page.keyboard.type("x")
    expect(page.get_by_text("No index matches")).to_be_visible()


def test_the_history_chart_draws_the_closes(page, floor):
    page.goto(f"{floor.url}/indexes/{floor.launch()}")
    expect(page.locator("#history .js-line")).to_be_visible()
    closes = page.evaluate(CHART, "history")
    second = 100 * value("AAA BBB CCC", 3) / value("AAA BBB CCC", 2)
    assert (len(closes), closes[:2]) == (6, pytest.approx([100, second]))
    # Plotly's own styles lay its layers over each other, so the policy must let them in.
    expect(page.locator("#history .main-svg").first).to_have_css("position", "absolute")
    expect(page.locator("#intraday")).to_contain_text("No intraday levels")


def test_a_run_is_followed_step_by_step_and_approved_by_someone_else(page, floor):
    order = pb.RunOrder(kind=pb.RUN_KIND_REBALANCE, index=floor.launch(), day="2024-01-09")
    floor.services.stop("weighting")
    run = floor.runs("operator-a").stub.StartRun(pb.StartRunRequest(order=order)).run
    page.goto(f"{floor.url}/runs/{run.id}")
    expect(page.locator(".steps .running b")).to_have_text("Weighting")
    expect(page.get_by_text("Waiting out an outage")).to_be_visible()
    floor.services.start("weighting")
    expect(page.locator("#state")).to_have_text("Held")
    expect(page.locator(".pro-forma tbody tr").nth(2)).to_contain_text(re.compile(r"DDD\s+Add"))
    expect(page.locator("#held")).to_contain_text("held")

    name_oneself(page, "operator-a")
    expect(page.get_by_role("button", name="Approve")).to_be_disabled()
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url(f"{floor.url}/")
    page.goto(f"{floor.url}/runs/{run.id}")
    name_oneself(page, "approver")
    page.get_by_role("button", name="Reject").click()
    expect(page.locator(".decision [role=alert]")).to_have_text("A rejection needs a reason.")
    page.get_by_label("Reason").fill(MARKUP)
    for _ in range(2):
        page.wait_for_event("requestfinished", lambda sent: sent.url.endswith(run.id))
    page.get_by_role("button", name="Approve").click()
    expect(page.locator("#state")).to_have_text("Succeeded")
    expect(page.locator(".history .reason")).to_have_text(MARKUP)
    assert floor.settled(run).approved_by == "approver"


def test_a_new_attempt_clears_the_decision_on_the_old_one(page, floor):
    run = floor.held_review()
    page.goto(f"{floor.url}/runs/{run.id}")
    name_oneself(page, "approver")
    page.get_by_label("Reason").fill("looks right")
    runs = floor.runs("operator-a").stub
    runs.CancelRun(pb.CancelRunRequest(run_id=run.id))
    runs.RetryRun(pb.RetryRunRequest(run_id=run.id))
    expect(page.locator("#decision-2-held textarea")).to_have_value("")


def test_a_page_of_another_origin_cannot_approve_a_run(page, floor):
    run = floor.held_review()
    address = f"{floor.url}/runs/{run.id}"
    page.goto(address)
    name_oneself(page, "approver")
    key = page.locator(".decision [name=form_key]").input_value()
    # Another port is the same site, so the browser does send the cookie.
    other = f"http://{floor.services.settings.address('runs')}/"
    fields = {"action": "approve", "attempt": 1, "form_key": key}
    inputs = "".join(f'<input name="{name}" value="{text}">' for name, text in fields.items())
    html = f'<form method="post" action="{address}">{inputs}<button>Go</button></form>'
    page.route(other, lambda route: route.fulfill(content_type="text/html", body=html))
    page.goto(other)
    page.get_by_role("button").click()
    expect(page.locator("body")).to_contain_text("Only the console's own pages")
    assert floor.settled(run).state == pb.RUN_STATE_HELD


def test_the_board_outlasts_a_restart_of_the_console(page, floor):
    with running_console(floor.services) as url:
        page.goto(url)
    expect(page.locator("#outage")).to_contain_text("The console cannot be reached")
    symbol = floor.launch()
    with running_console(floor.services, listen=url.removeprefix("http://")):
        expect(page.locator("#board")).to_contain_text(symbol)
        expect(page.locator("#outage")).to_be_hidden()


def test_no_page_is_wider_than_a_phone(page, floor):
    run = floor.held_review(name="An index with a very long name " * 3)
    tabs = ("", "/weights", "/pro-forma", "/coming", "/journal", "/announcements")
    paths = ["/", "/runs", f"/runs/{run.id}", f"/why?index={run.family}&ticker=BBB", "/sign-in"]
    page.set_viewport_size({"width": 360, "height": 740})
    for path in paths + [f"/indexes/{run.family}{tab}" for tab in tabs]:
        assert page.goto(floor.url + path).ok
        wait_for(lambda: not page.locator(".loading, figure:empty").count())
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path


# Last: the other services take a moment to find these two again.
def test_a_service_outage_is_shown_and_passes_by_itself(page, floor):
    symbol = floor.launch()
    page.goto(floor.url)
    floor.services.stop("dissemination")
    expect(page.locator("#outage")).to_contain_text("Cannot reach the dissemination service")
    expect(page.locator("#board")).to_have_css("filter", "grayscale(1)")
    expect(page.locator("#board")).to_contain_text(symbol)
    floor.services.start("dissemination")
    expect(page.locator("#outage")).to_be_hidden()
    expect(page.locator("#board")).to_have_css("filter", "none")

    floor.services.stop("calculation")
    page.goto(f"{floor.url}/indexes/{symbol}/journal")
    expect(page.locator("#problem")).to_contain_text("Cannot reach the calculation service")
    floor.services.start("calculation")
    expect(page.locator(".journal")).to_contain_text("Special dividend")
