"""The stations' present state, as JSON that only the page reads. Times are Unix seconds."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

from rtm10 import __version__
from rtm10.dashboard.curve import fitted_curve
from rtm10.dashboard.network import Network
from rtm10.dashboard.series import series_of, trend
from rtm10.dashboard.station import Condition, Station
from rtm10.station.alarms import advice_for
from rtm10.station.states import State


def page_state(network: Network, wanted: str | None, revision: str | None) -> dict[str, Any]:
    """Describe the stations, with the wanted one's series if the page's `revision` is stale."""
    names = sorted(network.stations)
    state: dict[str, Any] = {
        "version": __version__,
        "broker_problem": network.broker_problem,
        "stations": [_summary(network.stations[name]) for name in names],
        "station": None,
    }
    # A station that was asked for by name is never replaced by another.
    if station := network.stations.get(wanted or next(iter(names), "")):
        backfill = network.backfills[station.name]
        filling = backfill.behind and not backfill.problem and station.condition() is Condition.LIVE
        more = {"history_problem": backfill.problem, "filling": filling}
        state["station"] = _detail(station) | more
        if revision != station.results.revision:
            series = series_of(station.results.rows, station.period_s)
            state["series"] = series | {"revision": station.results.revision}
    return state


def _summary(station: Station) -> dict[str, Any]:
    result, status = station.current_result(), station.status
    held = status and status.held and status.state is State.STOPPED
    return {
        "name": station.name,
        "condition": station.condition(),
        "simulated": station.shows_simulated,
        "alarm_count": len(status.alarms) if status else 0,
        "state": "held" if held else status and status.state,
        "tec_tecu": result.tec_tecu if result else None,
        "flags": result.flags if result else [],
    }


def _detail(station: Station) -> dict[str, Any]:
    rows = station.results.rows
    slope = trend(rows, station.period_s) if station.current_result() else None
    last_known = next((row for row in reversed(rows) if row.tec_tecu is not None), None)
    alarms = station.status.alarms_by_urgency() if station.status else []
    messages = {
        "result": station.results.latest,
        "stokes": station.stokes,
        "sample": station.sample,
        "turn": station.turn,
    }
    return {
        **_summary(station),
        "time": station.time_s(),
        "archive": station.results.archive,
        "event_seq": station.event_seq,
        "holds_all": bool(rows) and rows[0].seq == 1,
        "silent_s": station.silent_s() if station.status else None,
        "clock_skew_s": station.clock_skew_s,
        "status": _plain(station.status),
        "alarms": [_plain(one) | {"advice": advice_for(one.code, one.message)} for one in alarms],
        "curve": station.turn and fitted_curve(station.turn),
        "trend": slope and slope._asdict(),
        "last_known": last_known and last_known._asdict(),
        **{
            name: message and _plain(message) | {"current": station.is_current(message)}
            for name, message in messages.items()
        },
    }


def _plain(value: Any) -> Any:
    match value:
        case BaseModel():
            return _plain(vars(value))
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list():
            return [_plain(item) for item in value]
        case datetime():
            return value.timestamp()
    return value
