"""The client for trading systems. It loads neither the engine nor any data-frame library.

with Client("127.0.0.1:50055") as client:
    for level in client.subscribe(["HGX"]):
        print(level.time, level.value, level.status)
"""

from indexloom.client.awaiting import AsyncClient, AsyncTickPublisher
from indexloom.client.blocking import Client
from indexloom.client.cursors import GapError
from indexloom.client.silence import SilenceError
from indexloom.client.ticks import TickPublisher
from indexloom.client.values import (
    Announcement,
    DailyFile,
    DaySummary,
    Event,
    Index,
    Level,
    LiveRange,
    Member,
    ProForma,
    ProFormaLine,
    RejectedTick,
    RestatedClose,
    ReviewDates,
    RuleChange,
    Series,
    Silence,
    Strike,
    VoidedClose,
    Weights,
)

__all__ = [
    "Announcement",
    "AsyncClient",
    "AsyncTickPublisher",
    "Client",
    "DailyFile",
    "DaySummary",
    "Event",
    "GapError",
    "Index",
    "Level",
    "LiveRange",
    "Member",
    "ProForma",
    "ProFormaLine",
    "RejectedTick",
    "RestatedClose",
    "ReviewDates",
    "RuleChange",
    "Series",
    "Silence",
    "SilenceError",
    "Strike",
    "TickPublisher",
    "VoidedClose",
    "Weights",
]
