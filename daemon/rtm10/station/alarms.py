"""What can be wrong at a station, how urgent it is, and what to do about it."""

from dataclasses import dataclass
from enum import StrEnum

NO_ZERO = "synchro.zero_deg is not set, so TEC may be off by any amount: run `sudo rtm10 zero`"
KILL_SWITCH = "kill switch or ERR line"  # Released versions send these words too.


class AlarmCode(StrEnum):
    """The names of the alarms, most urgent first: safety, lost data, wrong data, then the rest."""

    FEED_FAULT = "feed_fault"
    STORAGE_FAILED = "storage_failed"
    FEED_OFFLINE = "feed_offline"
    SYNCHRO_OFFLINE = "synchro_offline"
    VOLTMETER_OFFLINE = "voltmeter_offline"
    SWITCHES_OFFLINE = "switches_offline"
    CONTROL_SOCKET_FAILED = "control_socket_failed"
    CALIBRATION_ABANDONED = "calibration_abandoned"
    BAD_SIGNAL = "bad_signal"
    NO_RESULTS = "no_results"
    ARCHIVE_DAMAGED = "archive_damaged"
    SKY_CHECK_FAILED = "sky_check_failed"
    ZERO_UNKNOWN = "zero_unknown"
    ZERO_DOUBTFUL = "zero_doubtful"
    OFFSET_JUMPED = "offset_jumped"
    CLOCK_DOUBTFUL = "clock_doubtful"
    NO_PLAIN_ROWS = "no_plain_rows"
    STATION_NAME_TAKEN = "station_name_taken"
    DISK_LOW = "disk_low"
    DAILY_JOB_FAILED = "daily_job_failed"
    BROKER_UNREACHABLE = "broker_unreachable"
    BROKER_LIMITED = "broker_limited"
    COMMAND_FLOOD = "command_flood"
    TRACKER_RESTARTED = "tracker_restarted"
    FEED_WARNING = "feed_warning"


@dataclass(frozen=True, slots=True)
class Alarm:
    message: str
    since_s: float


# Advice is plain text with `backticks`, and makes sense without the manual: it also goes to
# terminals and phones. `make docs` copies it into docs/alarms.md.
_RESET = "`sudo rtm10 ctl reset --local`"
_START = "`sudo rtm10 ctl start --local`"
_CHECK_SKY = "`rtm10 check-sky DIR` (DIR is `archive.data_dir`, by default `/var/lib/rtm10`)"
_RESTORE = "restore a backup with `rtm10 restore`"
_ZERO = "stop the service and run `sudo rtm10 zero`"
_DEVICE = "Check the device's power, its cable and the port's name. No restart is needed."

_ADVICE: dict[str, str] = {
    AlarmCode.FEED_FAULT: (
        'Look at the feed before anything else. For "wrong way", check `feed.direction`, then '
        f"{_ZERO}. To try again, run {_RESET} or restart the service."
    ),
    AlarmCode.STORAGE_FAILED: (
        "Do not restart first: that drops the data in memory. Free some space, or remount the "
        f'disk. If the message says "malformed", {_RESTORE}.'
    ),
    AlarmCode.FEED_OFFLINE: _DEVICE,
    AlarmCode.SYNCHRO_OFFLINE: _DEVICE,
    AlarmCode.VOLTMETER_OFFLINE: _DEVICE,
    AlarmCode.SWITCHES_OFFLINE: _DEVICE,
    AlarmCode.CONTROL_SOCKET_FAILED: (
        "Remount the disk, or end `rtm10 zero`, `rtm10 doctor` or the other daemon."
    ),
    AlarmCode.CALIBRATION_ABANDONED: (
        f"Point at the pole, set any manual switches back, then run {_START}. Or calibrate again; "
        "after a `stop`, that too needs a `start`."
    ),
    AlarmCode.BAD_SIGNAL: "Check the receiver's power, the cable and `voltmeter.range_v`.",
    AlarmCode.NO_RESULTS: (
        "Look at the other alarms, and at `journalctl -u rtm10`. If they give no cause, report it "
        "as a bug."
    ),
    AlarmCode.ARCHIVE_DAMAGED: (
        f"Stop the service and run `sudo rtm10 doctor`. If that fails the archive, {_RESTORE}. "
        f"{_RESET} clears the alarm."
    ),
    AlarmCode.SKY_CHECK_FAILED: (
        f"Distrust the TEC until this is mended. {_CHECK_SKY} gives the likely cause, and the "
        "key or command that mends it; the manual's page First light has the steps."
    ),
    AlarmCode.ZERO_UNKNOWN: (
        "Stop the service and run `sudo rtm10 zero`. Distrust the TEC until then."
    ),
    AlarmCode.ZERO_DOUBTFUL: (
        f"Check the synchro's coupling, then {_ZERO}. If the zero has moved, distrust the TEC "
        f"since the alarm. {_RESET} clears the alarm."
    ),
    AlarmCode.OFFSET_JUMPED: (
        f"Check the synchro's coupling, then {_ZERO}. If the zero has moved, distrust `tec_tecu` "
        "from two days before the maps that showed it."
    ),
    AlarmCode.CLOCK_DOUBTFUL: (
        "Check `timedatectl`. If the clock is kept right by other means, set `clock.trusted`."
    ),
    AlarmCode.NO_PLAIN_ROWS: (
        f"Check the cause that the message names. Then run {_CHECK_SKY}, which tests the "
        "station's set-up against the sky."
    ),
    AlarmCode.STATION_NAME_TAKEN: (
        "Change `station` at one of the two, and fetch that period's results again."
    ),
    AlarmCode.DISK_LOW: (
        "Free some space. With `archive.retention_days` the archive reuses its space, but does "
        "not shrink."
    ),
    AlarmCode.DAILY_JOB_FAILED: (
        "Mend the cause, then run `sudo systemctl start rtm10-daily`. If you have switched its "
        "timer off for good, delete `last-daily` in the data directory."
    ),
    AlarmCode.BROKER_UNREACHABLE: (
        "Check the broker, the network, the password and the certificates."
    ),
    AlarmCode.BROKER_LIMITED: (
        "Lift the broker's limit. A topic or size is tried again within an hour; anything else, "
        "when the broker or the daemon restarts. For an account that may only write, set "
        "`mqtt.read_back = false`."
    ),
    AlarmCode.COMMAND_FLOOD: "Find the sender in the broker's log.",
    AlarmCode.TRACKER_RESTARTED: (
        "Report it as a bug, with the log and the output of `rtm10 export readings`. "
        f"{_RESET} clears the alarm."
    ),
    AlarmCode.FEED_WARNING: (
        'If a safety circuit drives the ERR line, clear "Ignore ERR line high" in the Tic Control '
        "Center."
    ),
}
# Two causes share the code `feed_fault` with a jam. Words in the message tell them apart, since
# the code is all else that a station sends. Most urgent first.
_FEED_FAULT_ADVICE = {
    KILL_SWITCH: (
        f"Make sure that nobody is at the feed, then run {_RESET}. That is refused while the "
        "switch or the line is active, or the Tic does not answer."
    ),
    "`latches`": (
        "Make sure that nobody is at the feed and that the dish is on the pole. Then run "
        f"{_RESET} and {_START}."
    ),
}
_UNKNOWN_ADVICE = (
    "This version of rtm10 does not know this alarm. Run `rtm10 status` at the station for advice."
)
_MOST_URGENT_FIRST = [*_FEED_FAULT_ADVICE, *AlarmCode]


def advice_for(code: str, message: str) -> str:
    """Return what to do about an alarm. The code may be one that this version does not know."""
    if cause := _feed_fault_cause(code, message):
        return _FEED_FAULT_ADVICE[cause]
    return _ADVICE.get(code, _UNKNOWN_ADVICE)


def urgency_rank(code: str, message: str) -> int:
    """Return a key that sorts alarms most urgent first: 0 for a kill switch, unknown codes last."""
    if code not in _ADVICE:
        return len(_MOST_URGENT_FIRST)
    return _MOST_URGENT_FIRST.index(_feed_fault_cause(code, message) or code)


def _feed_fault_cause(code: str, message: str) -> str | None:
    if code != AlarmCode.FEED_FAULT:
        return None
    return next((words for words in _FEED_FAULT_ADVICE if words in message), None)
