"""Announcing reviews, and publishing their pro-formas on each day until they take effect."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from sqlmodel import col, or_

from indexloom.errors import InputError
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.calculation_pb2 import ReviewResult
from indexloom_runtime.codecs import parse_date
from indexloom_services.dissemination.models import ProFormaRow
from indexloom_services.dissemination.publishing.issue import Issue, counted
from indexloom_services.dissemination.record import in_force, latest_levels

_KIND = pb.ANNOUNCEMENT_KIND_REVIEW


@dataclass(frozen=True)
class _Review:
    """One version of a review, as it stands on `day`."""

    index: pb.PublishedIndex
    announced: date
    effective: date
    day: date
    version: int
    input_version: int
    withdrawn: bool
    reason: str
    pro_forma: pb.PublishedProForma


def announce_reviews(issue: Issue, results: Sequence[ReviewResult]) -> None:
    reviews = [_read(issue, result) for result in results]
    if len({(review.index.symbol, review.announced) for review in reviews}) < len(reviews):
        raise InputError("the call has one review twice")
    published = _published(issue, reviews)
    sessions = latest_levels(issue.session, {review.index.symbol for review in reviews})
    for review in sorted(reviews, key=lambda review: not review.withdrawn):
        known = published[review.index.symbol]
        last = known.pop(review.announced, None)
        if review.version > (last.review_version if last else -1):
            today = replace(review, day=max(review.day, sessions[review.index.symbol].day))
            if not review.withdrawn:
                _withdraw_rivals(issue, today, list(known.values()))
            if last or not review.withdrawn:
                _announce(issue, today)
            _publish(issue, today)
        elif last and review.version == last.review_version and not last.withdrawn:
            standing = pb.PublishedProForma.FromString(last.pro_forma)
            review.pro_forma.revision = standing.revision
            if review.day >= last.day and review.pro_forma != standing:
                _publish(issue, review)


def call_off(issue: Issue, row: ProFormaRow, day: date, reason: str) -> None:
    """Withdraw a published review, as from that day."""
    review = _Review(
        index=issue.listing.index(row.index),
        announced=row.announced,
        effective=row.effective,
        day=day,
        version=row.review_version,
        input_version=row.input_version,
        withdrawn=True,
        reason=reason,
        pro_forma=pb.PublishedProForma.FromString(row.pro_forma),
    )
    _announce(issue, review)
    _publish(issue, review)


def _read(issue: Issue, result: ReviewResult) -> _Review:
    record, index = result.review, issue.listing.index(result.index)
    preview = result.current if result.HasField("current") else record.preview
    return _Review(
        index=index,
        announced=parse_date(preview.dates.announcement, f"the announcement of {index.symbol}"),
        effective=parse_date(preview.dates.effective, f"the effective date of {index.symbol}"),
        day=parse_date(preview.day, f"the day of the pro-forma of {index.symbol}"),
        version=record.provenance.version,
        input_version=record.provenance.input_version,
        withdrawn=record.withdrawn,
        reason=record.provenance.reason,
        pro_forma=pb.PublishedProForma(
            index=index.symbol,
            dates=preview.dates,
            day=preview.day,
            lines=preview.lines,
            adds=preview.adds,
            drops=preview.drops,
            turnover=preview.turnover,
        ),
    )


def _published(issue: Issue, reviews: Sequence[_Review]) -> dict[str, dict[date, ProFormaRow]]:
    """What is in force for these reviews and their rivals, by index and announcement date."""
    query = in_force(ProFormaRow).where(
        col(ProFormaRow.index).in_({review.index.symbol for review in reviews}),
        or_(
            col(ProFormaRow.announced).in_({review.announced for review in reviews}),
            col(ProFormaRow.effective).in_({review.effective for review in reviews}),
        ),
    )
    published: dict[str, dict[date, ProFormaRow]] = defaultdict(dict)
    for row in issue.session.exec(query):
        published[row.index][row.announced] = row
    return published


def _withdraw_rivals(issue: Issue, review: _Review, others: Sequence[ProFormaRow]) -> None:
    """Only one review takes effect at an open: the one that was staged last."""
    for rival in others:
        if rival.effective == review.effective and not rival.withdrawn:
            withdrawal = replace(
                review,
                announced=rival.announced,
                version=rival.review_version + 1,
                withdrawn=True,
                reason=f"replaced by the review announced on {review.announced}",
                pro_forma=pb.PublishedProForma.FromString(rival.pro_forma),
            )
            _announce(issue, withdrawal)
            _publish(issue, withdrawal)


def _announce(issue: Issue, review: _Review) -> None:
    """It also gives the pro-forma the number of this revision."""
    symbol, subject, pro_forma = review.index.symbol, str(review.announced), review.pro_forma
    before = issue.announced(_KIND, [symbol], subject, subject).get((symbol, subject))
    pro_forma.revision = before.revision + 1 if before else 1
    changes = (
        f"{counted(len(pro_forma.adds), 'add')}, {counted(len(pro_forma.drops), 'drop')}, "
        f"turnover {pro_forma.turnover:.2%}{' (revised)' if before else ''}"
    )
    news = "withdrawn" if review.withdrawn else changes
    notice = pb.Announcement(
        kind=_KIND,
        day=review.day.isoformat(),
        effective=review.effective.isoformat(),
        withdrawn=review.withdrawn,
        headline=f"{symbol} review for the open of {review.effective}: {news}",
        reason=review.reason,
        pro_forma=None if review.withdrawn else pro_forma,
    )
    issue.announce(notice, review.index, review.input_version, subject, before)


def _publish(issue: Issue, review: _Review) -> None:
    issue.add(
        ProFormaRow,
        review.index,
        review.input_version,
        announced=review.announced,
        review_version=review.version,
        day=review.day,
        effective=review.effective,
        withdrawn=review.withdrawn,
        pro_forma=review.pro_forma.SerializeToString(),
    )
    issue.receipt.versions += 1
