"""What is known of one station, and how far it can still be believed."""

import math
from enum import StrEnum

from rtm10.dashboard.results import Results
from rtm10.mqtt.messages import TRANSIT_S, Sample, Status, Stokes, Tec, Turn
from rtm10.runtime.clock import Clock
from rtm10.science.setup import Setup

KEPT_S = 7.25 * 86400  # The longest window, and enough before it to detrend its start.
# A result is dated at the middle of its turn, so it is 1.5 turns old when the next is due.
CURRENT_TURNS = 2.5


class Condition(StrEnum):
    LIVE = "live"
    STALE = "stale"  # No recent status, though the broker has not seen the daemon go.
    OFFLINE = "offline"
    UNKNOWN = "unknown"  # The dashboard itself has lost the broker.


class Station:
    def __init__(self, name: str, clock: Clock, max_rows: int) -> None:
        self.name = name
        self.online: bool | None = None
        self.broker_connected = True
        self.broker_lost_at_s = -math.inf  # When the dashboard last failed to reach the broker.
        self.status: Status | None = None
        self.sample: Sample | None = None
        self.stokes: Stokes | None = None
        self.turn: Turn | None = None
        self.clock_skew_s: float | None = None
        self.event_seq = 0  # Of the last `event` message heard.
        self.results = Results(max_rows)
        self._clock = clock
        self._status_at_s = 0.0
        self._seq_reached = 0
        self.allow_rows(max_rows)

    def allow_rows(self, max_rows: int) -> None:
        self._max_rows = max_rows
        self.results.resize(min(max_rows, math.ceil(KEPT_S / self.period_s)))

    def take_status(self, status: Status, retained: bool) -> None:
        if status == self.status:
            return  # Sent again by a broker, which is no sign of life.
        if status.seq < self._seq_reached or self.simulated not in (None, status.simulated):
            self.results.clear()  # The station has a new archive.
            self.sample = self.stokes = self.turn = None
        # A result may overtake one status, so it only counts against the status after that.
        self._seq_reached = max(status.seq, self.results.newest_seq)
        # A status that comes live is fresh whatever the clocks say. Of a retained one, only its
        # own date tells; a date in the future is as doubtful as one in the past.
        skew_s = status.sent.timestamp() - self._clock.utc_s()
        self._status_at_s = self._clock.monotonic_s() - (abs(skew_s) if retained else 0.0)
        self.clock_skew_s = None if retained else skew_s
        self.status = status
        self.allow_rows(self._max_rows)

    @property
    def period_s(self) -> float:
        return self.status.period_s if self.status else Setup().period_s

    @property
    def site(self) -> tuple[float, float] | None:
        """Latitude, and longitude within ±180°. An older station does not give them."""
        status = self.status
        if status is None or status.latitude_deg is None or status.longitude_deg is None:
            return None
        return status.latitude_deg, math.remainder(status.longitude_deg, 360)

    @property
    def simulated(self) -> bool | None:
        return self.status.simulated if self.status else None

    @property
    def shows_simulated(self) -> bool:
        """True if anything held is simulated, even before the first status."""
        held = (self.status, self.results.latest, self.sample, self.stokes, self.turn)
        return any(message.simulated for message in held if message)

    @property
    def newest_seq(self) -> int:
        return max(self.results.newest_seq, self.status.seq if self.status else 0)

    def silent_s(self) -> float:
        """Real time since the last status; infinite before the first."""
        return self._clock.monotonic_s() - self._status_at_s if self.status else math.inf

    def condition(self) -> Condition:
        if not self.broker_connected:
            return Condition.UNKNOWN
        if self.online is False:
            return Condition.OFFLINE
        # A daemon that died while the broker was away left no last will.
        heard_since = self._status_at_s > self.broker_lost_at_s
        if self.status and heard_since and not self.status.is_stale(self.silent_s()):
            return Condition.LIVE
        return Condition.STALE

    def time_s(self) -> float | None:
        """The station's own time; it stands at the last thing heard unless the station is live."""
        if self.status and self.condition() is Condition.LIVE:
            return self.status.time.timestamp() + self.silent_s() * self.status.speed
        heard = [self.status, self.results.latest]
        return max((message.time.timestamp() for message in heard if message), default=None)

    def is_current(self, message: Sample | Stokes | Turn | None) -> bool:
        """Whether a message is new enough to be shown or exported as the present."""
        now_s = self.time_s()
        if not (message and self.status) or now_s is None:
            return False
        allowed_s = CURRENT_TURNS * self.period_s + TRANSIT_S * self.status.speed
        return (
            self.condition() is Condition.LIVE
            and message.simulated == self.simulated
            and abs(now_s - message.time.timestamp()) <= allowed_s
        )

    def current_result(self) -> Tec | None:
        return self.results.latest if self.is_current(self.results.latest) else None
