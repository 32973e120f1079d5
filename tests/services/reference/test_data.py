"""Loading, correcting and reading market data, over real gRPC and SQL."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import polars as pl
import pytest

from indexloom.errors import InputError, LimitError, NotFoundError, PreconditionError
from indexloom.inputs import limits
from indexloom.inputs.tables import SCHEMAS, Tables
from indexloom.rpc.paging import all_pages
from indexloom.v1 import reference_data_pb2 as rows_pb
from indexloom.v1 import reference_pb2 as pb
from indexloom.v1.reference_pb2_grpc import ReferenceServiceStub
from indexloom_runtime.reference.cache import ReferenceCache

pytestmark = pytest.mark.integration

MON, TUE, WED = date(2024, 3, 4), date(2024, 3, 5), date(2024, 3, 6)


@pytest.fixture
def reference(services):
    return services.start("reference").as_user("operator-a").reference


@pytest.fixture
def stub(services, reference):
    return ReferenceServiceStub(services.as_user("operator-a").channels.get("reference"))


def prices(*rows):
    return Tables(prices=pl.DataFrame(rows, ["date", "symbol", "close"], orient="row"))


def dividend(day, symbol, amount):
    row = {"ex_date": day, "symbol": symbol, "type": "dividend", "amount": amount}
    return Tables(actions=pl.DataFrame([row]))


def closes(tables):
    return tables.prices.select("date", "symbol", "close").rows()


def counts(response):
    return {c.table: (c.added, c.corrected, c.retracted, c.unchanged) for c in response.counts}


def test_rows_come_back_exactly_and_in_the_order_of_their_keys(reference):
    awkward = 0.1 + 0.2
    reference.load(prices((TUE, "NA", awkward), (MON, "brk-b", 400.0)))
    reference.load(prices((MON, "AAA", 5e-324)))
    stored = reference.tables()
    assert closes(stored) == [(MON, "AAA", 5e-324), (MON, "BRK.B", 400.0), (TUE, "NA", awkward)]
    assert closes(reference.tables(first=TUE)) == [(TUE, "NA", awkward)]
    assert len(closes(reference.tables(last=MON))) == 2
    assert reference.last_price_day() == TUE


def test_loading_again_changes_nothing(reference):
    first = reference.load(prices((MON, "A", 10.0)))
    again = reference.load(prices((MON, "A", 10.0)))
    more = reference.load(prices((MON, "A", 10.0), (TUE, "A", 11.0)))
    assert (again.version, counts(again)) == (first.version, {"prices": (0, 0, 0, 1)})
    assert (more.version, counts(more)) == (first.version + 1, {"prices": (1, 0, 0, 1)})


def test_a_conflict_is_refused_with_both_rows_and_nothing_of_the_load_is_stored(reference):
    version = reference.load(prices((MON, "A", 10.0))).version
    with pytest.raises(PreconditionError, match=r"03-04 A: stored close 10\.0; sent close 10\.5"):
        reference.load(prices((MON, "A", 10.5), (TUE, "A", 11.0)))
    assert reference.version() == version
    assert closes(reference.tables()) == [(MON, "A", 10.0)]


@pytest.mark.parametrize("close", [0.0, -1.0, float("inf")])
def test_a_price_that_is_not_positive_stores_nothing(reference, close):
    with pytest.raises(InputError, match="not a positive number"):
        reference.load(prices((MON, "A", 10.0), (MON, "B", close)))
    assert closes(reference.tables()) == []


def test_a_payout_is_checked_against_the_prices_already_stored(reference):
    reference.load(prices((MON, "A", 10.0)))
    with pytest.raises(InputError, match="at or above its last close of 10"):
        reference.load(dividend(TUE, "A", 10.0))
    assert counts(reference.load(dividend(TUE, "A", 9.0))) == {"actions": (1, 0, 0, 0)}


def test_a_correction_needs_a_reason_and_leaves_the_old_version_readable(reference, clock):
    before = reference.load(prices((MON, "A", 10.0), (TUE, "A", 11.0))).version
    then = clock.now()
    clock.advance(3600)
    with pytest.raises(InputError, match="a correction needs a reason"):
        reference.load(prices((TUE, "A", 12.0)), " ", correct=True)
    after = reference.load(prices((TUE, "A", 12.0)), "vendor notice", correct=True)

    assert counts(after) == {"prices": (0, 1, 0, 0)}
    assert closes(reference.tables()) == [(MON, "A", 10.0), (TUE, "A", 12.0)]
    assert closes(reference.tables(before)) == [(MON, "A", 10.0), (TUE, "A", 11.0)]
    assert reference.version(known_at=then + timedelta(minutes=59)) == before
    assert reference.version(known_at=clock.now()) == after.version
    described = reference.describe(after.version)
    assert (described.author, described.reason) == ("operator-a", "vendor notice")
    with pytest.raises(NotFoundError, match="nothing had been stored"):
        reference.version(known_at=then - timedelta(seconds=1))
    with pytest.raises(NotFoundError, match="no input version 99"):
        reference.tables(99)


def test_changes_are_the_net_difference_between_two_versions(reference):
    start = reference.load(prices((MON, "A", 10.0), (TUE, "A", 11.0), (TUE, "B", 20.0))).version
    wrong = reference.load(prices((MON, "A", 99.0)), "slip", correct=True).version
    reference.load(prices((MON, "A", 10.0), (TUE, "A", 12.0), (WED, "C", 1.0)), "fix", correct=True)
    reference.load(Tables(), "bad", retract=prices((TUE, "B", None), (WED, "C", None)))

    changes = reference.changes(start)
    assert closes(changes.added) == [(TUE, "A", 12.0)]
    assert closes(changes.removed) == [(TUE, "A", 11.0), (TUE, "B", 20.0)]
    assert changes.first_date == TUE
    assert reference.changes(start, wrong).first_date == MON
    assert reference.changes(reference.version()).first_date is None
    assert reference.last_price_day() == TUE


def test_a_dividend_moves_to_its_right_date_in_one_version(reference):
    version = reference.load(dividend(TUE, "BRK.B", 0.5)).version
    move = {"reason": "wrong ex-date", "retract": dividend(TUE, "brk/b", None)}
    moved = reference.load(dividend(WED, "BRK.B", 0.5), **move)
    assert (moved.version, counts(moved)) == (version + 1, {"actions": (1, 0, 1, 0)})
    assert reference.tables().actions["ex_date"].to_list() == [WED]
    assert reference.load(dividend(WED, "BRK.B", 0.5), **move).version == moved.version
    with pytest.raises(NotFoundError, match=r"not stored: actions 2024-03-04 BRK\.B dividend"):
        reference.load(Tables(), "typo", retract=dividend(MON, "BRK.B", None))
    with pytest.raises(InputError, match="a retraction needs a reason"):
        reference.load(Tables(), retract=dividend(WED, "BRK.B", None))


def test_a_dry_run_counts_and_stores_nothing(reference):
    version = reference.version()
    response = reference.load(prices((MON, "A", 10.0)), validate_only=True)
    assert counts(response) == {"prices": (1, 0, 0, 0)}
    assert reference.version() == version


def test_replicas_that_load_at_once_lose_nothing_and_store_one_side_of_a_conflict(
    services, reference
):
    other = services.as_user("operator-b", reference_address=services.replica("reference"))

    def load(number):
        client = (reference, other.reference)[number % 2]
        client.load(prices((MON, f"S{number}", 1.0)))
        try:
            client.load(prices((TUE, "X", 1.0 + number)))
        except PreconditionError:
            return []
        return [(TUE, "X", 1.0 + number)]

    with ThreadPoolExecutor(6) as pool:
        winners = [row for rows in pool.map(load, range(6)) for row in rows]
    assert len(winners) == 1
    assert closes(reference.tables()) == [*((MON, f"S{n}", 1.0) for n in range(6)), *winners]
    assert reference.version() == 1 + 7


def test_the_cache_follows_corrections_and_builds_each_market_once(services, reference):
    cache = ReferenceCache(services.resources)
    first = reference.load(prices((MON, "A", 10.0), (TUE, "A", 11.0))).version
    market = cache.market(first, "XNYS", MON)
    second = reference.load(prices((MON, "A", 9.0), (WED, "A", 12.0)), "fix", correct=True).version

    assert closes(cache.tables(second)) == [(MON, "A", 9.0), (TUE, "A", 11.0), (WED, "A", 12.0)]
    assert closes(cache.tables(first)) == [(MON, "A", 10.0), (TUE, "A", 11.0)]
    assert cache.market(first, "XNYS", TUE) is market
    assert cache.market(0, "XNYS", TUE).last_price_day == WED
    book, index = cache.index("xhgx", second)
    assert (book.family, index.symbol) == ("HGX", "HGX")


def test_typed_messages_have_every_column_of_their_table():
    for table, columns in SCHEMAS.items():
        fields = rows_pb.DataRows.DESCRIPTOR.fields_by_name[table].message_type.fields_by_name
        assert set(fields) - {"extra"} == set(columns), table


def test_typed_rows_load_and_list_with_their_custom_columns(stub):
    sent = rows_pb.DataRows(
        securities=[
            {"symbol": "A", "exchange": "Nasdaq", "optionable": False, "extra": {"theme": "solar"}},
            {"symbol": "A", "date": "2024-03-05", "name": "A Corp"},
            {"symbol": "A", "date": "2024-03-07", "name": "Later"},
            {"symbol": "B", "name": "B Corp"},
        ]
    )
    stub.LoadRows(pb.LoadRowsRequest(rows=sent))
    query = pb.DataQuery(last_day="2024-03-06", symbols=["a"], latest_only=True)
    (found,) = stub.ListRows(pb.ListRowsRequest(table="securities", query=query)).rows.securities
    assert found == rows_pb.SecurityRow(
        date="2024-03-05",
        symbol="A",
        name="A Corp",
        exchange="XNAS",
        optionable=False,
        extra={"theme": "solar"},
    )
    assert counts(stub.LoadRows(pb.LoadRowsRequest(rows=sent))) == {"securities": (0, 0, 0, 4)}
    alone = pb.LoadRowsRequest(rows={"securities": sent.securities[3:]})
    assert counts(stub.LoadRows(alone)) == {"securities": (0, 0, 0, 1)}


def test_typed_changes_come_in_pages(stub, reference):
    since = reference.load(prices(*((MON, f"S{n}", 1.0) for n in range(3)))).version
    reference.load(prices(*((MON, f"S{n}", 2.0) for n in range(4))), "fix", correct=True)
    request = pb.ListRowsRequest(table="prices", query={"changed_since": since}, page_size=2)
    pages = [
        ([row.symbol for row in page.retracted.prices], [row.symbol for row in page.rows.prices])
        for page in all_pages(stub.ListRows, request)
    ]
    assert pages == [(["S0", "S1"], []), (["S2"], ["S0"]), ([], ["S1", "S2"]), ([], ["S3"])]


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


def test_a_load_beyond_the_limit_is_refused(reference, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", limits.Limit(1, "rows"))
    with pytest.raises(LimitError, match="load the data in parts"):
        reference.load(prices((MON, "A", 1.0), (MON, "B", 1.0)))


def test_bad_requests_name_their_fault_and_store_nothing(stub, reference):
    good = {"table": "prices", "parquet": parquet(date=[MON], symbol=["A"], close=[1])}
    for block, commit, fault in [
        (good, False, "ended without a commit"),
        (good | {"table": "quotes"}, True, "no table 'quotes'"),
        (good | {"parquet": b"date,symbol,close"}, True, "not a Parquet file"),
        (good | {"parquet": parquet(date=["4/3/24"])}, True, "date of prices is String"),
        (good | {"parquet": parquet(date=[MON], bid=[1.0])}, True, "no column 'bid'"),
        (good | {"parquet": parquet(date=[MON], close=[1.0])}, True, "symbol"),
    ]:
        with pytest.raises(InputError, match=fault):
            stub.LoadBlocks(iter([pb.LoadBlocksRequest(block=block, commit=commit)]))
    with pytest.raises(InputError, match="prices, row 1: date must be a date"):
        stub.LoadRows(pb.LoadRowsRequest(rows={"prices": [{"date": "03/04/2024", "symbol": "A"}]}))
    with pytest.raises(InputError, match="page_token"):
        stub.ListRows(pb.ListRowsRequest(table="prices", page_token="-1"))
    assert reference.version() == 1

    stub.LoadBlocks(iter([pb.LoadBlocksRequest(block=good, commit=True)]))
    assert closes(reference.tables()) == [(MON, "A", 1.0)]
