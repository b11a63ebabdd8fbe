"""Builds the published row from a turn and its place on the sky's circle, for every method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science import settings
from rtm10.science.branch import Placed, Unplaced
from rtm10.science.records import Calibration, Flag, Rotation
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup

K_RELATIVE_SIGMA = 0.04  # What 100 km in the height of the shell does to K.


@dataclass(slots=True)
class Estimate:
    """A turn's place on the circle. The angle is 2(χ_eq + φ_ion), or None with a flag."""

    time_s: float
    flags: tuple[Flag, ...] = ()
    angle_rad: float | None = None
    angle_sigma_rad: float = 0.0
    radius_mv: float | None = None
    centre_mv: complex | None = None
    same_circle: bool = True  # As the turn before.
    turn_rad: float = 0.0  # How far this turn's own angle lies beyond `angle_rad`.
    turn_sigma_rad: float = 0.0
    change_sigma_rad: float = 0.0
    lead_sigma_rad: float = 0.0  # b of equation 14. The branch weighs a leap for itself.
    k_sigma: float = 0.0  # Relative; the part of K's error that the error bar includes.


def unplaced_tec(setup: Setup, estimate: Estimate, k: float) -> Unplaced:
    """Convert the angle to a TEC whose branch is still open (the paper's equations 14-16)."""
    assert estimate.angle_rad is not None
    faraday_deg = math.degrees(estimate.angle_rad) / 2 - setup.pole_chi_eq_deg
    sigma_deg = math.degrees(estimate.angle_sigma_rad) / 2
    return Unplaced(
        estimate.time_s,
        k * faraday_deg,
        abs(k) * sigma_deg,
        abs(k) * 180,
        Flag.DISTURBED in estimate.flags or Flag.SPURIOUS_JUMP in estimate.flags,
    )


def kelvin_per_mv(calibrations: Sequence[Calibration], time_s: Sequence[float]) -> list[float]:
    """Return the kelvin scale at each time; or none at all, without a calibration.

    The gain is linear between calibrations, which is the paper's G0/Gn, and constant beyond them.
    """
    if not calibrations:
        return []
    times_s, scales = np.array(sorted((c.time_s, c.kelvin_per_mv) for c in calibrations)).T
    return [1 / gain for gain in np.interp(time_s, times_s, 1 / scales).tolist()]


def rotation(
    setup: Setup,
    measurement: Measurement,
    estimate: Estimate,
    scale: float | None,
    placed: Placed | None = None,
    k: float | None = None,
    previous: Rotation | None = None,
) -> Rotation:
    """Build one turn's row, with its errors and flags.

    `scale` is in K/mV. `previous` is the row before this one.
    """
    flags = [*measurement.flags, *estimate.flags]
    values: dict[str, float | None] = {}
    radius_mv, centre_mv, z_mv = estimate.radius_mv, estimate.centre_mv, measurement.z_mv
    if scale is None:
        flags.append(Flag.UNCALIBRATED)
        if radius_mv is None:
            flags.append(Flag.NO_SCALE)
        else:
            scale = setup.pole_t_bp_k / radius_mv
    if z_mv is not None:
        values.update(q_mv=z_mv.real, u_mv=z_mv.imag)
    if z_mv is not None and scale is not None:
        sigma_k = scale * math.sqrt(measurement.variance_mv2)
        values.update(q_k=scale * z_mv.real, u_k=scale * z_mv.imag, stokes_sigma_k=sigma_k)
    if radius_mv is not None and centre_mv is not None and scale is not None:
        values.update(spurious_q_k=scale * centre_mv.real, spurious_u_k=scale * centre_mv.imag)
        values.update(t_bp_k=scale * radius_mv)
    if placed is not None and k is not None:
        change_tecu = _change_tecu(setup, previous, estimate, placed.tec_tecu, 180 * k)
        follows = change_tecu is not None
        tecu_per_rad = math.degrees(k) / 2
        sigma_rad = math.hypot(estimate.angle_sigma_rad, estimate.lead_sigma_rad)
        sigma_tecu = math.hypot(tecu_per_rad * sigma_rad, estimate.k_sigma * placed.tec_tecu)
        systematic_tecu = k * setup.chi_eq_sigma_deg, K_RELATIVE_SIGMA * placed.tec_tecu
        values.update(
            tec_tecu=placed.tec_tecu,
            dtec_tecu=change_tecu,
            tec_sigma_tecu=sigma_tecu,
            tec_sigma_abs_tecu=math.hypot(sigma_tecu, *systematic_tecu),
            rm_rad_m2=math.radians(placed.tec_tecu / k) / setup.wavelength_m**2,
            tec_turn_tecu=placed.tec_tecu + tecu_per_rad * estimate.turn_rad,
            tec_turn_sigma_tecu=abs(tecu_per_rad) * estimate.turn_sigma_rad,
            dtec_sigma_tecu=abs(tecu_per_rad) * estimate.change_sigma_rad if follows else None,
        )
        if sigma_rad > settings.PLAIN_SIGMA_RAD:
            flags.append(Flag.DISTURBED)
        if placed.ambiguous:
            flags.append(Flag.AMBIGUOUS)
        # The pole's brightness is known, whatever the tracker has come to believe.
        brightness = (values.get("t_bp_k") or setup.pole_t_bp_k) / setup.pole_t_bp_k
        most = settings.RADIUS_FACTOR
        if placed.implausible or not 1 / most < brightness < most:
            flags.append(Flag.IMPLAUSIBLE)
        if not follows:
            flags.append(Flag.NO_PREVIOUS)
    return Rotation(time_s=measurement.time_s, flags=tuple(dict.fromkeys(flags)), **values)


def _change_tecu(
    setup: Setup, previous: Rotation | None, estimate: Estimate, tec_tecu: float, wrap_tecu: float
) -> float | None:
    """Return the change since the turn just before, if that had a TEC on the same circle."""
    if previous is None or previous.tec_tecu is None or not estimate.same_circle:
        return None
    adjacent = 0 < estimate.time_s - previous.time_s < 1.5 * setup.period_s
    return math.remainder(tec_tecu - previous.tec_tecu, wrap_tecu) if adjacent else None
