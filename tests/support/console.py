"""A real console on loopback, a visitor who reads its HTML, and a small market behind it."""

import itertools
import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime
from html.parser import HTMLParser

import httpx
import polars as pl

from indexloom.v1 import runs_pb2 as pb
from indexloom_cli.runs.client import Runs
from indexloom_runtime.clock import EASTERN
from indexloom_services.console.server import ConsoleServer
from indexloom_services.console.settings import ConsoleSettings
from tests.support.backends import fresh_settings, tokens
from tests.support.calculation import SESSIONS, jan, small_market
from tests.support.chains import local_worker
from tests.support.services import LocalServices

# Text that would run, or show as a picture, if a page took it for markup.
MARKUP = "<img src=x onerror=alert(1)> & </td><b>bold</b>"

# The three largest of the small market. January's review swaps CCC for DDD: over 10% turnover.
BOOK = """
family = "{symbol}"
name = "Small market"
base_value = 100
indexes = [{{ symbol = "{symbol}", name = "{name}", total_return = "{symbol}T" }}]
selection.count = 3
weighting.by = "market_cap"
checks.max_turnover = 0.1

[review]
months = [1, 2]
reference = "first friday"
after_close = "second friday"
announcement = {{ offset = -3 }}
"""


@contextmanager
def running_console(services, settings=None, **options):
    """Yields its address. Like any process of a stack, it is handed the service's token."""
    own = ConsoleSettings(**{"listen": "127.0.0.1:0", **options})
    server = ConsoleServer(settings or services.settings, own, services.clock)
    thread = threading.Thread(target=server.run, name="console", daemon=True)
    thread.start()
    try:
        yield server.own_url
    finally:
        server.stop()
        thread.join(60)


class Page(HTMLParser):
    """The text, table rows, links and form fields of a response."""

    def __init__(self, response):
        super().__init__()
        self.response, self.status = response, response.status_code
        self.tags, self.fields, self._rows, self._texts = [], {}, {}, []
        self._table = self._cell = None
        self.feed(response.text)
        self.text = " ".join("".join(self._texts).split())

    def rows(self, table):
        """The body of the tables of a class."""
        rows = self._rows.get(table, [])
        return [[" ".join("".join(cell).split()) for cell in row] for row in rows if row]

    def find(self, tag, **wanted):
        return [
            found for name, found in self.tags if name == tag and wanted.items() <= found.items()
        ]

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.append((tag, found))
        if tag not in ("a", "b", "span"):
            self._texts.append(" ")
        if tag == "input" and found.get("type") == "hidden":
            self.fields[found["name"]] = found["value"]
        elif tag == "table":
            self._table = self._rows.setdefault(found.get("class"), [])
        elif tag == "tr":
            self._table.append([])
        elif tag == "td":
            self._table[-1].append(cell := [])
            self._cell = cell

    def handle_endtag(self, tag):
        if tag == "tr":
            self._cell = None

    def handle_data(self, data):
        self._texts.append(data)
        if self._cell is not None:
            self._cell.append(data)


class Visitor:
    """Sends what a browser would: cookies, and the page's origin with each form."""

    def __init__(self, url):
        self.url = url
        self.http = httpx.Client(base_url=url, follow_redirects=True, timeout=60, trust_env=False)

    def get(self, path, **query):
        return Page(self.http.get(path, params=query or None))

    def post(self, path, headers=None, **fields):
        return Page(self.http.post(path, data=fields, headers=headers or {"Origin": self.url}))

    def sign_in(self, user):
        page = self.post("/sign-in", token=tokens()[user])
        assert f"{user} Sign out" in page.text
        return self

    def decide(self, run, action, **fields):
        path = f"/runs/{run.id}"
        return self.post(path, **self.get(path).fields | {"action": action} | fields)

    def close(self):
        self.http.close()


class Floor:
    """Every service, a worker and a console, on the evening of 9 January 2024.

    BBB paid a special dividend of 1 on the 4th, and AAA splits in two on the 11th.
    """

    def __init__(self, folder, with_tokens=True):
        with ExitStack() as cleanup:
            settings = cleanup.enter_context(fresh_settings(folder))
            if not with_tokens:
                settings = settings.model_copy(update={"tokens_file": None, "token": None})
            self.services = services = cleanup.enter_context(closing(LocalServices(settings)))
            services.clock.set(datetime(2024, 1, 9, 18, tzinfo=EASTERN))
            services.start(
                "reference", "eligibility", "weighting", "calculation", "dissemination", "runs"
            )
            services.resources.reference.load(_market())
            cleanup.enter_context(local_worker(services.resources))
            self.url = cleanup.enter_context(running_console(services))
            self._cleanup = cleanup.pop_all()
        self._with_tokens, self._numbers = with_tokens, itertools.count(1)

    def runs(self, user):
        holder = user if self._with_tokens else None
        return Runs(self.services.as_user(holder, user=user), quiet=True)

    def visitor(self, user=None):
        visitor = self._cleanup.enter_context(closing(Visitor(self.url)))
        return visitor.sign_in(user) if user else visitor

    def launch(self, name="Top three"):
        """A new index with closes from the 2nd to the 9th. Returns its symbol."""
        symbol = f"TOP{next(self._numbers)}"
        book = BOOK.format(symbol=symbol, name=name)
        self.services.resources.reference.add_rulebooks({"book.toml": book})
        runs = self.runs("operator-a")
        history = {"index": symbol, "day": "2024-01-02", "last_day": "2024-01-08"}
        runs.start(pb.RunOrder(kind=pb.RUN_KIND_ONBOARDING, **history))
        runs.advance(symbol, jan(9), before_review=True)
        return symbol

    def held_review(self, starter="operator-a", name="Top three"):
        order = pb.RunOrder(kind=pb.RUN_KIND_REBALANCE, index=self.launch(name), day="2024-01-09")
        run = self.runs(starter).start(order)
        assert run.state == pb.RUN_STATE_HELD
        return run

    def settled(self, run):
        return self.runs("operator-a").follow(run.id)

    def close(self):
        self._cleanup.close()


def _market():
    actions = [
        {"ex_date": jan(4), "symbol": "BBB", "type": "special_dividend", "amount": 1.0},
        {"ex_date": jan(11), "symbol": "AAA", "type": "split", "ratio": 2.0},
    ]
    market = small_market([day for day in SESSIONS if day <= jan(9)])
    return replace(market, actions=pl.DataFrame(actions))
