"""From journeys to one HTML page that needs nothing else to be read."""

from datetime import UTC, datetime

import jinja2

from stream_bandit.errors import UserError
from stream_bandit.history.journeys import Journeys, epoch_seconds
from stream_bandit.report import charts
from stream_bandit.report.breakdowns import by_message, calibration, over_time
from stream_bandit.report.comparison import compare
from stream_bandit.report.ledger import Ledger
from stream_bandit.report.period import Scope, choose_period
from stream_bandit.report.statistics import rate_by_journey
from stream_bandit.report.verdict import Verdict, judge
from stream_bandit.report.words import amount, decimals_for, duration


def render_report(journeys: Journeys, source: str, scope: Scope) -> tuple[str, Verdict]:
    """The page, and what it concludes."""
    if not len(journeys):
        raise UserError(
            f"{source} has no finished journeys yet: a journey is written once it ends in a click "
            "or an unsubscribe, or its last message is skipped"
        )
    ledger = Ledger.of(journeys)
    period = choose_period(ledger, journeys.whole_since, journeys.clock, scope)
    ledger = ledger.where((ledger.arrived >= period.start) & (ledger.arrived <= period.end))
    comparison = compare(ledger)
    verdict = judge(comparison, period, journeys.unreadable)
    counted = (j for j in journeys if period.start <= epoch_seconds(j.ts) <= period.end)
    page = _environment().get_template("page.html")
    html = page.render(
        source=source,
        scope=scope,
        trimmed=journeys.whole_since > scope.since,
        period=period,
        comparison=comparison,
        verdict=verdict,
        lift_axis=charts.lift_axis(comparison.lift["payoff"]) if comparison.lift else None,
        trends={
            measure: charts.trend_chart(over_time(ledger, measure), period.start, period.end)
            for measure in ("payoff", "views")
        },
        messages=by_message(counted),
        predictions=_predictions(ledger),
    )
    return html, verdict


def _predictions(ledger: Ledger) -> list[dict[str, object]]:
    sent = ledger.where((ledger.group == 0) & (ledger.views > 0))
    if not len(sent):
        return []
    return [
        {
            "outcome": outcome,
            "overall": [
                (label, predicted[part].mean(), rate_by_journey(happened[part], sent.user[part]))
                for label, part in (
                    ("All", slice(None)),
                    ("Later half", slice(len(sent) // 2, None)),
                )
            ],
            "chart": charts.calibration_chart(calibration(predicted, happened, sent.user)),
        }
        for outcome, predicted, happened in (
            ("accepted", sent.expected_accept, sent.accepted),
            ("abandoned", sent.expected_abandon, sent.abandoned),
        )
    ]


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stream_bandit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=amount,
        decimals=decimals_for,
        duration=duration,
        moment=lambda seconds: f"{datetime.fromtimestamp(seconds, UTC):%d %b %Y %H:%M}",
    )
    return environment
