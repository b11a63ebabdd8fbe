"""What a soak left in the archive and at the subscriber, against what really happened."""

from dataclasses import replace

import numpy as np

from rtm10.archive.reader import ArchiveReader
from rtm10.mqtt.messages import Tec
from rtm10.recording.replay_steps import live_steps
from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.live import LiveReducer
from rtm10.science.records import Readings
from rtm10.science.replay import replay
from rtm10.science.setup import Setup
from tools.accuracy.tracks import HARMLESS_FLAGS

# The daemon allows 1° for doubt about a reply's instant, and 1° for a synchro's glitch.
WRONG_DEG = 2.0
WRONG_S = WRONG_DEG * 282 / 360
# A leak of one descriptor, or of 50 kB, at each fault would pass these several times over.
FLAT_FDS, FLAT_MB = 2, 3.0
WORST_TECU = 16.0  # Half a wrap.
LEAST_PLAIN = 0.5  # So that flagging every row cannot pass.

Line = tuple[str, object, bool]  # A name, a figure, and whether it passes.


def audit(site):
    with ArchiveReader(site.data_dir) as archive:
        archive.verify()
        results = dict(archive.results())
        readings = Readings.join(list(archive.readings()))
        first_id, _ = archive.id_range(None, None)
    start_s, end_s = site.sim.scenario.start_s, site.sim.clock.utc_s()
    dated = [result for result in results.values() if start_s < result.time_s < end_s]
    return [
        *_delivery(site.mqtt, results, readings),
        ("readings pruned", first_id - 1, first_id == 1),
        *_truth_of_readings(np.array(site.served, dtype=float), readings, site.clock_errors_s),
        (
            "restarts of the motor that nobody asked for",
            site.unasked_starts,
            not site.unasked_starts,
        ),
        replayed(site.data_dir, list(results.values())),
        *truth_of_results(dated, np.vectorize(site.sim.true_tec_tecu)),
        *_growth(np.array(site.usage)),
    ]


def show(lines):
    """Print the lines, and return whether all pass."""
    for name, figure, good in lines:
        print(f"{'ok  ' if good else 'FAIL'} {name}: {figure}")
    return all(good for *_, good in lines)


def as_stored(result):
    return replace(result, time_s=round(result.time_s * 1000) / 1000)


def replayed(data_dir, stored):
    """The readings and the log alone must give every result again, to the last bit."""
    with ArchiveReader(data_dir) as archive:
        steps = live_steps(archive, 1, archive.last_reading_id())
        again = [as_stored(result) for result in replay(LiveReducer(Setup()), steps)]
    differing = abs(len(again) - len(stored)) + sum(map(lambda a, b: a != b, again, stored))
    return "results that a replay does not give", f"{differing} of {len(stored)}", differing == 0


def _delivery(subscriber, results, readings):
    stored = {seq: Tec.of(result, seq=seq, simulated=True) for seq, result in results.items()}
    seqs = subscriber.seqs()
    lost = sorted(set(range(1, max(stored) + 1)) - (set(stored) & set(seqs)))
    differing = sum(Tec.model_validate(m) != stored.get(m["seq"]) for m in subscriber.heard["tec"])
    samples_s = {from_iso(sample["time"]) for sample in subscriber.heard["sample"]}
    unstored = len(samples_s - set(readings.time_s.tolist()))
    return [
        ("results lost", f"{len(lost)} of {max(stored)} {lost or ''}", not lost),
        ("results first heard in order", seqs == sorted(seqs), seqs == sorted(seqs)),
        ("results heard that differ from the archive", differing, differing == 0),
        ("samples heard but not stored", f"{unstored} of {len(samples_s)}", unstored == 0),
    ]


def _truth_of_readings(served, readings, clock_errors_s):
    """Each must be a value that the voltmeter gave at that time, with the feed's true angle."""
    time_s, signal_mv, angle_deg = served[np.argsort(served[:, 0])].T
    errors_deg = np.full(len(readings), np.inf)
    for clock_error_s in clock_errors_s:
        taken_s = readings.time_s - clock_error_s
        first = np.searchsorted(time_s, taken_s - WRONG_S)
        for step in range(8):
            n = np.minimum(first + step, len(time_s) - 1)
            same = np.isclose(signal_mv[n], readings.signal_mv, 1e-8, 2e-6, equal_nan=True)
            same &= np.abs(time_s[n] - taken_s) <= WRONG_S
            error_deg = np.abs((readings.angle_deg - angle_deg[n] + 180) % 360 - 180)
            errors_deg = np.minimum(errors_deg, np.where(same, error_deg, np.inf))
    wrong = int((errors_deg > WRONG_DEG).sum())
    for time_s in readings.time_s[errors_deg > WRONG_DEG][:20]:
        print(f"a wrong reading at {to_iso(time_s)}")
    spread = f"99.9% within {np.percentile(errors_deg, 99.9):.2f}°, worst {errors_deg.max():.2f}°"
    return [("wrong readings stored", f"{wrong} of {len(readings)}; angles {spread}", wrong == 0)]


def truth_of_results(results, true_tec_tecu):
    plain = [r for r in results if r.tec_tecu is not None and HARMLESS_FLAGS.issuperset(r.flags)]
    if not plain:
        return [("plain rows", f"none of {len(results)}", False)]
    errors = np.array([r.tec_tecu for r in plain]) - true_tec_tecu([r.time_s for r in plain])
    within = np.mean(np.abs(errors) <= [2 * r.tec_sigma_tecu for r in plain])
    share, worst = len(plain) / len(results), np.abs(errors).max()
    figure = f"{np.sqrt(np.mean(errors**2)):.2f} TECU RMS, mean {errors.mean():+.2f}"
    return [
        ("plain rows", f"{share:.1%} of {len(results)}", share >= LEAST_PLAIN),
        ("their error", f"{figure}; {within:.1%} within 2σ", within >= 0.85),
        ("the worst of them", f"{worst:.1f} TECU", worst < WORST_TECU),
    ]


def _growth(usage):
    """Over the last daemon's life; its first quarter is warm-up."""
    _, early, _, late = (np.median(part, axis=0) for part in np.array_split(usage, 4))
    return [
        ("resident memory", f"{early[0]:.1f} to {late[0]:.1f} MB", late[0] - early[0] <= FLAT_MB),
        ("file descriptors", f"{early[1]:.0f} to {late[1]:.0f}", late[1] - early[1] <= FLAT_FDS),
    ]
