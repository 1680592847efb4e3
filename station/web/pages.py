"""The routes of the four pages. Text is rendered here, and charts fetch records from the API."""

from functools import partial
from typing import Any

from flask import Blueprint, redirect, render_template
from werkzeug.wrappers import Response

from station.events import Kind
from station.operator_log import EntryKind
from station.periods import Period
from station.web import charts, history, listings, now
from station.web.charts import max_record_count
from station.web.query import Query, relative_url, span_parameters
from station.web.snapshot import Snapshot, current_status, open_snapshot

_EVENTS_PER_PAGE = 50

routes = Blueprint("pages", __name__)


def _page(name: str, snapshot: Snapshot, **values: Any) -> str:
    return render_template(
        f"{name}.html",
        page=name,
        root="",
        snapshot=snapshot,
        local=snapshot.calendar.local,
        chart_url=partial(listings.chart_url, snapshot),
        **values,
    )


@routes.get("/")
def now_page() -> str:
    status = current_status()
    with open_snapshot() as snapshot:
        shown, minute = now.chart_values(snapshot), status["newest_minute"]
        columns = snapshot.column_names(Period.MINUTE)
        return _page(
            "now",
            snapshot,
            status=status,
            headline=now.headline(status, snapshot),
            system=list(now.system_states(status)),
            minute=minute and snapshot.record_at(minute["start_unix"], Period.MINUTE, columns),
            is_old=not minute or minute["age_seconds"] > now.STALE_SECONDS,
            key_series=charts.key_series(snapshot.recipe),
            weather_series=charts.weather_series(snapshot.recipe),
            day_url=relative_url("history", span_parameters(shown["day"], snapshot.calendar)),
            recent=now.recent(snapshot),
            **shown,
        )


@routes.get("/history")
def history_page() -> str | Response:
    query = Query("from", "to", "through", "period", "instrument")
    with open_snapshot() as snapshot:
        view = history.parse_view(query, snapshot)
        if not {"from", "to"} <= query.given.keys():  # make the URL complete, for bookmarks
            return redirect(view.url(snapshot))
        return _page(
            "history",
            snapshot,
            view=view,
            links=history.navigation_links(view, snapshot),
            periods=[p for p in Period if max_record_count(view.span, p) <= history.MAX_POINTS],
            energy_instruments=history.energy_instruments(snapshot),
            ends=span_parameters(view.span, snapshot.calendar),
            events=listings.sort_events(snapshot.events(view.span)),
            notes=snapshot.log_entries(view.span),
            **history.chart_values(view, snapshot),
        )


@routes.get("/instruments")
def instruments_page() -> str:
    status = current_status()
    with open_snapshot() as snapshot:
        described = listings.describe_instruments(snapshot)
        faults = listings.open_faults(snapshot)
        return _page("instruments", snapshot, instruments=described, status=status, faults=faults)


@routes.get("/events")
def events_page() -> str:
    query = Query(*listings.EVENT_FILTERS, "offset")
    offset, step = query.integer("offset", 0, 10**9) or 0, _EVENTS_PER_PAGE
    filters = {name: value for name, value in query.given.items() if name != "offset"}
    with open_snapshot() as snapshot:
        found = listings.filter_events(snapshot, query)

        def page_at(first: int) -> str:
            return relative_url("events", {**filters, "offset": max(first, 0) or None})

        return _page(
            "events",
            snapshot,
            events=found[offset : offset + step],
            total=len(found),
            dismissed=sum(event.verdict == EntryKind.DISMISSED for event in found),
            filters=filters,
            span=query.span(snapshot.calendar),
            kinds=list(Kind),
            names=listings.event_instruments(snapshot),
            newer=page_at(offset - step) if offset else None,
            older=page_at(offset + step) if offset + step < len(found) else None,
        )
