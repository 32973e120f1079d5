"""Why a security is in or out of an index, and at that weight: its story since the last review."""

from datetime import date

from indexloom import codecs
from indexloom.engine.state import Holdings
from indexloom.errors import NotFoundError
from indexloom.market import Market
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.explanation_pb2 import ExplainSecurityResponse
from indexloom_services.calculation.desk import Desk
from indexloom_services.calculation.reading import decisions_in
from indexloom_services.calculation.records import SESSIONS, Entry, Kind, in_force


def explain_security(
    desk: Desk, series: str, symbol: str, day: date | None
) -> ExplainSecurityResponse:
    draft = desk.draft_of(series)
    day = day or date.fromisoformat(draft.standing.day)
    sessions = in_force(desk.ledger.entries([draft.symbol], SESSIONS, last=day))
    if not sessions or sessions[-1].day != day:
        raise NotFoundError(f"{draft.symbol} has no session on {day}")
    market = desk.subject(draft, sessions[-1].input_version).market()
    if (column := market.find(symbol, day)) is None:
        raise NotFoundError(f"the data of {day} has no security {symbol!r}")

    answer = ExplainSecurityResponse(index=draft.symbol, symbol=symbol, day=day.isoformat())
    since, review = _since_last_review(desk, sessions)
    _add_holding(answer, since[-1].state.holdings, market, column)
    _add_review(answer, review, market, column)
    for record in since:
        ticker = market.symbol(date.fromisoformat(record.state.day), column)
        answer.decisions.extend(decisions_in(record.decisions, ticker))
        answer.journal.extend(
            entry
            for entry in record.journal
            if (entry.index, entry.symbol) == (draft.symbol, ticker)
        )
    answer.summary = _summary(answer)
    return answer


def _since_last_review(
    desk: Desk, sessions: list[Entry]
) -> tuple[list[pb.SessionRecord], pb.ReviewRecord]:
    """The last step and the eventful ones before it, back to the review that they start from."""
    symbol, since = sessions[0].symbol, list[pb.SessionRecord]()
    kind, announced = Kind.LAUNCH_REVIEW, sessions[0].day
    for record in desk.ledger.bodies(pb.SessionRecord, sessions[::-1]):
        if not since or record.journal or record.decisions.arrow:
            since.append(record)
        if record.HasField("review") and not record.review_failure:
            kind, announced = Kind.REVIEW, date.fromisoformat(record.review.announcement)
            break
    return since[::-1], desk.read(pb.ReviewRecord, symbol, kind, announced)


def _add_holding(
    answer: ExplainSecurityResponse, message: pb.Holdings, market: Market, column: int
) -> None:
    holdings = codecs.decode(Holdings, message)
    held = market.columns(holdings.securities) == column
    if held.any():
        answer.member = True
        answer.index_shares = holdings.index_shares[held][0]
        answer.price = holdings.prices[held][0]
        answer.weight = holdings.weights[held][0]


def _add_review(
    answer: ExplainSecurityResponse, review: pb.ReviewRecord, market: Market, column: int
) -> None:
    proforma = review.pro_forma
    answer.review.CopyFrom(proforma.dates)
    ticker = market.symbol(date.fromisoformat(proforma.dates.selection), column)
    answer.decisions.extend(decisions_in(review.selection.decisions, ticker))
    columns = market.columns(proforma.securities[:]).tolist()
    if column in columns:
        for stage in proforma.stages:
            answer.stages.add(name=stage.name, weight=stage.weights[columns.index(column)])


def _summary(answer: ExplainSecurityResponse) -> str:
    subject, review = f"{answer.symbol} is", f"The review of {answer.review.selection}"
    verdicts = [decision for decision in answer.decisions if decision.outcome in ("in", "out")]
    if not answer.member:
        failed = [decision for decision in answer.decisions if decision.outcome == "fail"]
        if answer.journal:
            cause = f"{answer.journal[-1].day}: {answer.journal[-1].reason}"
        elif failed or verdicts:
            cause = "; ".join(decision.reason for decision in failed or verdicts[-1:])
        else:
            cause = f"{review} did not consider it"
        return f"{subject} out of {answer.index} on {answer.day}. {cause}."
    if answer.stages:
        cause = f"{review} gave it {answer.stages[-1].weight:.4%}"
    elif answer.journal:
        cause = f"It joined on {answer.journal[0].day} ({answer.journal[0].reason})"
    else:
        cause = f"It joined when the review of {answer.review.selection} took effect"
    events = len(answer.journal) - (not answer.stages and bool(answer.journal))
    drift = f"prices and {events} event{'s' * (events > 1)}" if events else "prices"
    return (
        f"{subject} in {answer.index} on {answer.day} at {answer.weight:.4%}. "
        f"{cause}; {drift} have moved it since."
    )
