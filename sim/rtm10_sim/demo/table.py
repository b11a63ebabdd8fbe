"""The demo's table: each result from the broker, beside the simulator's truth."""

from rtm10.mqtt.messages import Tec

HEADING = (
    f"{'seq':>5}  {'time (UTC)':<16}  {'Q (K)':>7} {'U (K)':>7}  "
    f"{'TEC (TECU)':>13}  {'truth':>6} {'error':>6}  flags"
)


def row(result: Tec, true_tecu: float) -> str:
    tec = _cell(result.tec_tecu, "6.2f")
    if result.tec_sigma_tecu is not None:
        tec += f" ± {result.tec_sigma_tecu:4.2f}"
    error_tecu = None if result.tec_tecu is None else result.tec_tecu - true_tecu
    return (
        f"{result.seq:>5}  {result.time:%Y-%m-%d %H:%M}  "
        f"{_cell(result.q_k, '+.3f'):>7} {_cell(result.u_k, '+.3f'):>7}  {tec:>13}  "
        f"{true_tecu:6.2f} {_cell(error_tecu, '+.2f'):>6}  {' '.join(result.flags)}"
    ).rstrip()


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
