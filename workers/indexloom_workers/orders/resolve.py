"""From an order of any kind to the work that it stands for."""

from collections.abc import Callable, Mapping
from datetime import date

from indexloom.backtesting.span import require_one_index
from indexloom.v1.runs_pb2 import RunOrder
from indexloom_runtime import codecs
from indexloom_workers.orders.families import Families, Family
from indexloom_workers.orders.fields import checked_kind
from indexloom_workers.orders.launches import resolve_launch, resolve_onboarding
from indexloom_workers.orders.preconditions import (
    require_launched,
)
from indexloom_workers.orders.reviews import resolve_rebalance, resolve_withdrawal
from indexloom_workers.orders.sessions import resolve_notice, resolve_restatement, resolve_session
from indexloom_workers.orders.work import order_key
from indexloom_workers.records.models import Kind
from indexloom_workers.records.store import Work
from indexloom_workers.steps.backtests import check_backtests


def resolve(families: Families, order: RunOrder) -> Work:
    kind = checked_kind(order)
    if kind is Kind.BACKTEST:
        version = families.snapshot().version
        batches = check_backtests(order.backtests, families.snapshot().book)
        return Work(order_key(order), kind, "", order, version, len(batches), batches, version)
    family = families.get(order.index)
    day = codecs.optional_date(order.day, "day")
    require_one_index(family.book, codecs.decode_constituents(order.constituents))
    if kind not in (Kind.LAUNCH, Kind.ONBOARDING):
        require_launched(family)
    return _RESOLVERS[kind](family, order, day)


_RESOLVERS: Mapping[Kind, Callable[[Family, RunOrder, date | None], Work]] = {
    Kind.LAUNCH: resolve_launch,
    Kind.ONBOARDING: resolve_onboarding,
    Kind.REBALANCE: resolve_rebalance,
    Kind.OPEN: resolve_session,
    Kind.PRELIMINARY_CLOSE: resolve_session,
    Kind.CLOSE: resolve_session,
    Kind.RESTATEMENT: resolve_restatement,
    Kind.WITHDRAWAL: resolve_withdrawal,
    Kind.NOTICE: resolve_notice,
}
