"""The reduction as the daemon runs it: readings in, a result for each finished turn out."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rtm10.science import faraday, sky, snapshot
from rtm10.science.circle import fit_circle
from rtm10.science.records import (
    Calibration,
    Flag,
    Readings,
    Rotation,
    Stokes,
    TecHint,
    TrackerProgress,
    TurnTrace,
)
from rtm10.science.setup import Setup
from rtm10.science.stokes import TurnFit, fit_turns, fitted_curve_mv
from rtm10.science.turns import TurnCutter

_VERSION = 0
_FIRST, _WINDOW = 50, 150


@dataclass(slots=True)
class _State:
    cutter: TurnCutter = field(default_factory=TurnCutter)
    turn: Readings | None = None
    fit: TurnFit | None = None
    points: list[tuple[float, complex]] = field(default_factory=list)
    calibration: Calibration | None = None
    tec_tecu: float | None = None
    hint_tecu: float | None = None


class LiveReducer:
    """Causal, and blind to how the readings are batched."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._state = _State(hint_tecu=setup.tec_hint_tecu)

    @classmethod
    def restore(cls, setup: Setup, state: bytes) -> Self:
        reducer = cls(setup)
        types = (_State, TurnCutter, Readings, TurnFit, Calibration, Flag)
        reducer._state = snapshot.decode(state, _VERSION, types)
        return reducer

    def snapshot(self) -> bytes:
        return snapshot.encode(self._state, _VERSION)

    def add(self, readings: Readings) -> list[Rotation]:
        return [self._turn(t) for t in self._state.cutter.add(readings, self._setup.period_s)]

    def calibrate(self, calibration: Calibration) -> None:
        self._state.calibration = calibration

    def hint(self, hint: TecHint) -> None:
        self._state.hint_tecu = hint.tec_tecu

    def rolling_stokes(self) -> Stokes | None:
        turn = self._state.cutter.last_360()
        if turn is None:
            return None
        r = self._row(fit_turns([turn], self._setup.tau_s)[0])
        return Stokes(
            time_s=r.time_s, q_k=r.q_k, u_k=r.u_k, q_mv=r.q_mv, u_mv=r.u_mv, flags=r.flags
        )

    def last_turn(self) -> TurnTrace | None:
        turn = self._state.turn
        return None if turn is None else TurnTrace(turn, fitted_curve_mv(turn, self._setup.tau_s))

    def progress(self) -> TrackerProgress:
        fraction = min(len(self._state.points) / _FIRST, 1.0)
        return TrackerProgress("warming_up" if fraction < 1 else "provisional", fraction)

    def _row(self, fit: TurnFit) -> Rotation:
        row = Rotation(time_s=fit.time_s, flags=fit.flags)
        if fit.z_mv is None:
            return row
        row = replace(row, q_mv=fit.z_mv.real, u_mv=fit.z_mv.imag)
        calibration = self._state.calibration
        scale = calibration.kelvin_per_mv if calibration else self._setup.kelvin_per_mv
        if scale is None:
            return replace(row, flags=(*row.flags, Flag.UNCALIBRATED, Flag.NO_SCALE))
        sigma_k = scale * (fit.noise_mv2_s * fit.variance_per_noise) ** 0.5
        z_k = scale * fit.z_mv
        return replace(row, q_k=z_k.real, u_k=z_k.imag, stokes_sigma_k=sigma_k)

    def _turn(self, turn: Readings) -> Rotation:
        state, setup = self._state, self._setup
        state.turn = turn
        state.fit = fit = fit_turns([turn], setup.tau_s, state.fit)[0]
        row = self._row(fit)
        if fit.z_mv is None:
            return row
        state.points = [*state.points[-_WINDOW:], (fit.time_s, fit.z_mv)]
        if len(state.points) < _FIRST:
            return replace(row, flags=(*row.flags, Flag.WARMING_UP))
        circle = fit_circle([p[0] for p in state.points], [p[1] for p in state.points])
        centre = complex(circle.centre(fit.time_s))
        k = float(faraday.k_tecu_per_deg(setup, fit.time_s))
        sidereal_deg = float(sky.sidereal_time_deg(fit.time_s, setup.longitude_deg))
        tec = k * (
            float(np.angle(fit.z_mv - centre, deg=True)) / 2 - sidereal_deg - setup.pole_chi_eq_deg
        )
        last = state.tec_tecu
        tec -= 180 * k * round((tec - (state.hint_tecu or last or 12)) / (180 * k))
        state.tec_tecu, state.hint_tecu = tec, None
        sigma = k * float(np.degrees(circle.scatter / circle.radius))
        scale = setup.pole_t_bp_k / circle.radius
        return replace(
            row,
            tec_tecu=tec,
            dtec_tecu=None if last is None else tec - last,
            tec_sigma_tecu=sigma,
            tec_sigma_abs_tecu=float(np.hypot(sigma, k * setup.chi_eq_sigma_deg)),
            rm_rad_m2=float(faraday.rm_rad_m2(setup, fit.time_s, tec)),
            spurious_q_k=centre.real * scale,
            spurious_u_k=centre.imag * scale,
            t_bp_k=setup.pole_t_bp_k,
            flags=(*row.flags, Flag.PROVISIONAL, *([Flag.NO_PREVIOUS] if last is None else [])),
        )
