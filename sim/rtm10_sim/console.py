"""Lines by which a person points the simulated dish and switches faults."""

from enum import StrEnum
from typing import TypeVar

from rtm10.runtime.times import to_iso
from rtm10_sim.faults import Device, Fault, WireFault
from rtm10_sim.model.radiometer import Target
from rtm10_sim.observatory import Observatory

Choice = TypeVar("Choice", bound=StrEnum)

HELP = f"""\
point {"|".join(Target)}
fault {"|".join(Fault)} on|off
wire DEVICE {"|".join(WireFault)}|ok
unplug DEVICE, replug DEVICE, power-cycle DEVICE
glitch           one wrong angle from the synchro
jump Q_K U_K     a lasting step of the spurious signal
turn DEGREES     set the feed by hand
show             the true state
DEVICE is {"|".join(Device)}."""


def obey(observatory: Observatory, line: str) -> str:
    """Carry out a typed line, and return `ok`, what was asked for, or `error:` and why."""
    try:
        return _obey(observatory, line.lower().split()) or "ok"
    except ValueError as error:
        return f"error: {error}"


def _obey(observatory: Observatory, words: list[str]) -> str | None:
    telescope = observatory.telescope
    match words:
        case ["point", target]:
            telescope.point(_one_of(Target, target))
        case ["fault", fault, "on" | "off" as state]:
            observatory.set_fault(_one_of(Fault, fault), state == "on")
        case ["wire", device, fault]:
            wire_fault = None if fault == "ok" else _one_of(WireFault, fault)
            observatory.set_wire_fault(_one_of(Device, device), wire_fault)
        case ["unplug", device]:
            observatory.unplug(_one_of(Device, device))
        case ["replug", device]:
            observatory.replug(_one_of(Device, device))
        case ["power-cycle", device]:
            observatory.power_cycle(_one_of(Device, device))
        case ["glitch"]:
            telescope.glitch(97.0)
        case ["jump", q_k, u_k]:
            telescope.jump(complex(_number(q_k), _number(u_k)))
        case ["turn", angle_deg]:
            telescope.turn_by_hand(_number(angle_deg))
        case ["show"]:
            now_s, controls = telescope.now_s(), telescope.controls
            return (
                f"{to_iso(now_s)}  TEC {observatory.true_tec_tecu(now_s):.2f} TECU  "
                f"feed {telescope.angle_deg():.2f}° at {telescope.rate_deg_s():.3f}°/s  "
                f"{controls.target}, {controls.gain} gain, {controls.mode}"
                + ("  in an outage" if telescope.in_outage() else "")
            )
        case ["help"]:
            return HELP
        case _:
            raise ValueError("not understood; type help")
    return None


def _one_of(choices: type[Choice], word: str) -> Choice:
    try:
        return choices(word)
    except ValueError:
        raise ValueError(f"{word!a} is not one of {', '.join(choices)}") from None


def _number(word: str) -> float:
    if not abs(number := float(word)) <= 1e6:
        raise ValueError(f"{word!a} is not a number within ±1e6")
    return number
