"""Results that an earlier release published and today's rules change. `writer.py` tells of them."""

import json
import lzma
import math
import sqlite3
from contextlib import closing, contextmanager
from datetime import date, datetime

import polars as pl
import pytest

from indexloom.engine.results import RULES_REVISION
from indexloom.inputs import Tables
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.calculation_pb2 import CloseSessionsRequest, OpenSessionsRequest
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom.v1.correction_pb2 import RestateIndexesRequest
from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub
from indexloom_runtime.clock import EASTERN
from indexloom_runtime.settings import SERVICES
from indexloom_services.calculation.record.entries import SESSIONS, Kind, pack, unpack
from tests.end_to_end.releases.corrected_rules.writer import BACKUP, DAYS, LEFT_OPEN
from tests.support.chains import local_worker
from tests.support.services import LocalServices, outer_environ, run_cli

RULE = "corrected rule"


@pytest.fixture
def backup(tmp_path):
    (tmp_path / "backup.db").write_bytes(lzma.decompress(BACKUP.read_bytes()))
    return tmp_path / "backup.db"


@pytest.fixture
def upgraded(backup, settings, clock, empty_url):
    @contextmanager
    def start():
        environ = outer_environ() | {"INDEXLOOM_DATABASE_URL": empty_url}
        assert run_cli("restore", backup, environ=environ).exit_code == 0
        clock.set(datetime(2024, 3, 11, 16, 30, tzinfo=EASTERN))
        with closing(
            LocalServices(settings.model_copy(update={"database_url": empty_url}), clock)
        ) as services:
            yield services.start(*SERVICES)

    return start


@pytest.fixture
def stack(upgraded):
    with upgraded() as services, local_worker(services.resources):
        yield services


def found(services, *index):
    result = services.cli("verify", *index, "--json")
    rows = json.loads(result.stdout)["differences"]
    assert result.exit_code == bool(rows)
    return {(row["index"], row["date"], row["step"]): row["cause"] for row in rows}


def restate(services, index):
    run = services.cli("restate", index, "--reason", "A rule was corrected", "--json").json()
    approve(services, run)


def approve(services, run):
    result = services.cli("runs", "approve", run["id"], "--reason", "Checked", user="approver")
    assert result.exit_code == 0, result.stderr


def levels(services, index):
    return [
        row["level"] for row in services.cli("history", index, "--from", DAYS[0], "--json").json()
    ]


@pytest.mark.integration
def test_verify_names_the_corrected_rule_and_a_restatement_mends_it_without_new_data(stack):
    assert found(stack) == {
        ("CAPPED", DAYS[0], "launch_review"): RULE,
        ("EURO", DAYS[4], "close"): RULE,
        ("OFIN", DAYS[3], "open"): RULE,
        ("OFIN", LEFT_OPEN, "open"): RULE,
    }
    said, version = stack.cli("verify").stdout, stack.resources.reference.version()
    assert "indexloom restate OFIN" in said
    assert not any(words in said for words in ("damaged", "No differences", "restate PLAIN"))

    for index in ("CAPPED", "EURO", "OFIN"):
        restate(stack, index)

    assert (found(stack), stack.resources.reference.version()) == ({}, version)
    assert len(stack.cli("verify", "--json").json()["settled"]) >= 4
    # DD weighs a third and gains 10%. KID's 1,000 shares gain $10 each, in an index of $210,000.
    assert levels(stack, "CAPPED") == pytest.approx([1000] * 2 + [1000 + 100 / 3] * 3)
    assert levels(stack, "OFIN") == pytest.approx([100] * 4 + [100 * 220 / 210])
    assert levels(stack, "EURO") == pytest.approx([1000] * 5)

    # A repeat tells of this restatement, and not of the earlier release's on the same data.
    correction = CorrectionServiceStub(stack.resources.channels.get("calculation"))
    request = RestateIndexesRequest(indexes=["OFIN"], reason="Again")
    [again] = correction.RestateIndexes(request).results
    assert (again.recorded, again.first_day) == (False, DAYS[3])


@pytest.mark.slow
def test_an_open_after_a_close_that_todays_rules_price_otherwise_waits_for_the_restatement(stack):
    result = stack.cli("open", "EURO", "--json")
    assert "continuity" in result.stdout
    assert "indexloom verify EURO" in result.stdout + result.stderr

    restate(stack, "EURO")
    approve(stack, result.json())

    assert found(stack, "EURO") == {}
    weights = stack.cli("weights", "EURO", "--date", LEFT_OPEN, "--json").json()["members"]
    assert {row["symbol"]: row["weight"] for row in weights} == {"EU": 0.75, "US": 0.25}


@pytest.mark.slow
def test_a_session_that_the_earlier_release_opened_closes_by_todays_rules(stack, tmp_path):
    closes = {"PAR": 80, "KID": 30, "OTH": 90, "CUB": 11}
    (tmp_path / "day").mkdir()
    rows = "".join(f"{LEFT_OPEN},{symbol},{close}\n" for symbol, close in closes.items())
    (tmp_path / "day" / "prices.csv").write_text("date,symbol,close\n" + rows)
    assert stack.cli("load", tmp_path / "day").exit_code == 0

    result = stack.cli("close", "OFIN")

    assert "a rule has been corrected since" in result.stdout + result.stderr
    # KID is still held twice, until the restatement. CUB, which gains $1, is held once.
    before, after = levels(stack, "OFIN")[-2:]
    assert after / before == pytest.approx(241 / 240)
    assert found(stack, "OFIN") == {("OFIN", DAYS[3], "open"): RULE}


def test_what_a_restatement_would_leave_as_it_is_calls_for_none(backup, upgraded):
    def next_float(record):
        record.state.versions[0].divisor = math.nextafter(record.state.versions[0].divisor, 0)

    alter(backup, "PLAIN", DAYS[4], Kind.CLOSE, next_float)
    with upgraded() as services:
        # With this close, $10 was the right price after all.
        trade = pl.DataFrame({"date": [date(2024, 3, 8)], "symbol": "EU", "close": 10.0})
        services.resources.reference.load(Tables(prices=trade), "a late trade", correct=True)
        for index, why in (("PLAIN", "rounding"), ("EURO", "from today's data")):
            [settled] = services.cli("verify", index, "--json").json()["settled"]
            assert why in settled["difference"]


def test_a_review_keeps_the_revision_of_the_rules_that_selected_it(driver):
    driver.run(5)
    driver.open(8), driver.close(8), driver.open(9), driver.close(9)
    waited = driver.review()
    assert waited.selection.rules_revision == RULES_REVISION
    waited.selection.ClearField("rules_revision")
    assert driver.stage(waited).review.provenance.rules_revision == 0


def test_the_first_session_after_an_upgrade_warns_once(upgraded):

    with upgraded() as services:
        stub = CalculationServiceStub(services.resources.channels.get("calculation"))
        terms = {"indexes": ["PLAIN"], "day": LEFT_OPEN}
        [opened] = stub.OpenSessions(OpenSessionsRequest(**terms)).results
        [closed] = stub.CloseSessions(CloseSessionsRequest(carry_prices=True, **terms)).results
    assert opened.recorded
    assert [notice.code for notice in opened.session.notices] == ["rules_corrected"]
    assert "rules_corrected" not in [notice.code for notice in closed.session.notices]


def alter(backup, index, day, kind, change):
    """The version in force of one step."""
    with closing(sqlite3.connect(backup)) as connection, connection:
        for (name,) in connection.execute(
            "SELECT name FROM sqlite_master WHERE type = 'trigger'"
        ).fetchall():
            connection.execute(f'DROP TRIGGER "{name}"')
        sequence, body = connection.execute(
            "SELECT sequence, body FROM index_records WHERE symbol = ? AND day = ? AND kind = ? "
            "ORDER BY version DESC",
            (index, day, int(kind)),
        ).fetchone()
        record = unpack(pb.SessionRecord if kind in SESSIONS else pb.ReviewRecord, body)
        change(record)
        connection.execute(
            "UPDATE index_records SET body = ? WHERE sequence = ?", (pack(record), sequence)
        )


def level(record):
    record.state.versions[0].level *= 1 + 1e-11


def divisor(record):
    record.state.versions[0].divisor *= 1.001


def shares(record):
    record.state.holdings.index_shares[0] *= 1.001


def shares_and_divisor(record):
    for at in range(len(record.state.holdings.index_shares)):
        record.state.holdings.index_shares[at] *= 2
    record.state.versions[0].divisor *= 2


def shares_swapped(record):
    """Of two members at one price, so that the market value stays."""
    record.state.holdings.index_shares[0] -= 100
    record.state.holdings.index_shares[1] += 100


def price_and_level(record):
    held, version = record.state.holdings, record.state.versions[0]
    held.prices[0] += 1
    version.level += held.index_shares[0] / version.divisor


def pro_forma(record):
    record.pro_forma.index_shares[0] *= 1.001


def todays_rules(record):
    record.provenance.rules_revision = RULES_REVISION


ALTERED = {
    "on their own": [
        ("OFIN", DAYS[3], Kind.OPEN, divisor, "journal does not lead to the divisor"),
        ("OFIN", LEFT_OPEN, Kind.OPEN, shares, "do not open the level where it closed"),
        ("EURO", DAYS[4], Kind.CLOSE, level, "holdings, prices and divisor give EURO a level of"),
        ("CAPPED", DAYS[0], Kind.LAUNCH_REVIEW, pro_forma, "index shares do not give its weights"),
        ("PLAIN", DAYS[0], Kind.CLOSE, shares_and_divisor, "not those of its review"),
        ("PLAIN", DAYS[4], Kind.OPEN, level, "not that of the close before"),
    ],
    "to fit each other": [
        ("OFIN", DAYS[4], Kind.CLOSE, shares_and_divisor, "not those of its open"),
        ("PLAIN", DAYS[2], Kind.OPEN, shares_swapped, "AA change without an entry"),
        ("PLAIN", DAYS[4], Kind.CLOSE, price_and_level, "AA is priced at 11.0, but closed at 10.0"),
        ("CAPPED", DAYS[0], Kind.LAUNCH_REVIEW, todays_rules, "that the rules give"),
        ("EURO", DAYS[4], Kind.OPEN, todays_rules, None),
        ("EURO", DAYS[4], Kind.CLOSE, lambda _: None, "rests on a record of later rules"),
    ],
}


@pytest.mark.parametrize("changes", ALTERED.values(), ids=ALTERED)
def test_altered_records_are_never_put_down_to_a_corrected_rule(backup, upgraded, changes):
    for *step, change, _ in changes:
        alter(backup, *step, change)
    with upgraded() as services:
        rows, result = (
            json.loads(services.cli("verify", "--json").stdout)["differences"],
            services.cli("verify"),
        )
    assert (result.exit_code, "damaged" in result.stdout) == (1, True)
    unexplained = {
        (row["index"], row["date"], row["step"]): row["difference"]
        for row in rows
        if row["cause"] != RULE
    }
    for index, day, kind, _, words in changes:
        assert not words or words in unexplained[index, day, kind.name.lower()]
