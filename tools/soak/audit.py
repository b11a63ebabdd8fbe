"""What a soak left in the archive and at the subscriber, against what really happened."""

import numpy as np

from rtm10.archive.reader import ArchiveReader
from rtm10.mqtt.messages import Tec
from rtm10.science.records import Readings
from rtm10.times import from_iso

# The daemon allows 1° for doubt about a reply's instant, and 1° for a synchro's glitch.
WRONG_DEG = 2.0
WRONG_S = WRONG_DEG * 282 / 360
# A leak of one descriptor, or of 50 kB, at each fault would pass these several times over.
FLAT_FDS, FLAT_MB = 2, 3.0


def audit(site):
    """Lines of (name, figure, whether it passes)."""
    with ArchiveReader(site.data_dir) as archive:
        archive.verify()
        results = dict(archive.results())
        readings = Readings.join(list(archive.readings()))
    return [
        *_delivery(site.mqtt, results, readings),
        *_truth_of_readings(np.array(site.served, dtype=float), readings),
        *_truth_of_results(site.sim, results.values()),
        *_growth(np.array(site.usage)),
    ]


def _delivery(subscriber, results, readings):
    stored = {seq: Tec.of(result, seq=seq, simulated=True) for seq, result in results.items()}
    seqs = subscriber.seqs()
    lost = max(stored) - len(set(stored) & set(seqs))
    differing = sum(Tec.model_validate(m) != stored.get(m["seq"]) for m in subscriber.heard["tec"])
    samples_s = {from_iso(sample["time"]) for sample in subscriber.heard["sample"]}
    unstored = len(samples_s - set(readings.time_s.tolist()))
    return [
        ("results lost", f"{lost} of {max(stored)}", lost == 0),
        ("results first heard in order", seqs == sorted(seqs), seqs == sorted(seqs)),
        ("results heard that differ from the archive", differing, differing == 0),
        ("samples heard but not stored", f"{unstored} of {len(samples_s)}", unstored == 0),
    ]


def _truth_of_readings(served, readings):
    """Each must be a value that the voltmeter gave at that time, with the feed's true angle."""
    time_s, signal_mv, angle_deg = served[np.argsort(served[:, 0])].T
    first = np.searchsorted(time_s, readings.time_s - WRONG_S)
    errors_deg = np.full(len(readings), np.inf)
    for step in range(8):
        n = np.minimum(first + step, len(time_s) - 1)
        same = np.isclose(signal_mv[n], readings.signal_mv, rtol=1e-8, atol=2e-6, equal_nan=True)
        same &= np.abs(time_s[n] - readings.time_s) <= WRONG_S
        error_deg = np.abs((readings.angle_deg - angle_deg[n] + 180) % 360 - 180)
        errors_deg = np.minimum(errors_deg, np.where(same, error_deg, np.inf))
    wrong = int((errors_deg > WRONG_DEG).sum())
    spread = f"99.9% within {np.percentile(errors_deg, 99.9):.2f}°, worst {errors_deg.max():.2f}°"
    return [("wrong readings stored", f"{wrong} of {len(readings)}; angles {spread}", wrong == 0)]


def _truth_of_results(sim, results):
    known = [r for r in results if r.tec_tecu is not None]
    errors = np.array([r.tec_tecu - sim.true_tec_tecu(r.time_s) for r in known])
    sigmas = np.abs(errors) / [r.tec_sigma_tecu for r in known]
    figure = (
        f"{np.sqrt(np.mean(errors**2)):.2f} TECU RMS in {len(known)} turns; "
        f"{np.mean(sigmas <= 2):.1%} within 2σ, worst {sigmas.max():.1f}σ"
    )
    return [("TEC error", figure, np.mean(sigmas <= 2) >= 0.85)]


def _growth(usage):
    """Over the last daemon's life; its first quarter is warm-up."""
    _, early, _, late = (np.median(part, axis=0) for part in np.array_split(usage, 4))
    return [
        ("resident memory", f"{early[0]:.1f} to {late[0]:.1f} MB", late[0] - early[0] <= FLAT_MB),
        ("file descriptors", f"{early[1]:.0f} to {late[1]:.0f}", late[1] - early[1] <= FLAT_FDS),
    ]
