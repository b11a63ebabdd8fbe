"""Which instruments a simulated station has, and the configuration that reaches them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from rtm10.config.model import InstrumentConfig, MqttConfig, SiteConfig, SkyConfig, TrackerConfig
from rtm10.runtime.clock import Clock, ScaledClock
from rtm10.runtime.times import to_datetime
from rtm10_sim.faults import Device
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.wire import readout, tic
from rtm10_sim.wire.ports import HOST, Port, PtyPort, TcpPort

STATION = "sim"
SYNCHRO_UNIT, SWITCHES_UNIT = 1, 2
_BAUD = 115_200

Table = dict[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class Wiring:
    feed: Literal["tic", "free-running"] = "tic"
    synchro: Literal["modbus", "visa"] = "modbus"
    voltmeter: Literal["tcp", "serial"] = "tcp"
    meter: Literal["34401a", "keithley-2000"] = "34401a"
    switches: Literal["modbus", "manual"] = "modbus"
    shared_line: bool = False  # For a Modbus synchro and Modbus switches.
    modbus: Literal["rtu", "tcp"] = "rtu"
    encoder: Literal["multi-turn", "single-turn"] = "multi-turn"
    stray_bytes: bytes = b""  # Before and after each RTU reply.
    echo: bool = False  # The RS-485 adapter hears its own requests.
    timeout_s: float = 1.0  # The drivers', in wall time. Late and trickling replies scale with it.
    watchdog_s: float = 1.0  # The Tic's, in wall time: up to 60, and 0 for none.
    motor_direction: Literal[1, -1] = 1
    synchro_direction: Literal[1, -1] = 1
    synchro_zero_deg: float = 22.5


def device_tables(
    wiring: Wiring, scenario: Scenario, ports: dict[Device, Port]
) -> dict[str, Table]:
    def reach(device: Device, by_visa: bool = False) -> Table:
        port = ports[device]
        if isinstance(port, TcpPort) and by_visa:
            where: Table = {"resource": f"TCPIP::{HOST}::{port.number}::SOCKET"}
        elif isinstance(port, TcpPort):
            where = {"port": f"modbus-tcp://{HOST}:{port.number}"}
        else:
            assert isinstance(port, PtyPort)
            where = {"resource": f"ASRL{port.link}::INSTR"} if by_visa else {"port": str(port.link)}
            where["baud"] = _BAUD
        return where | {"timeout_s": wiring.timeout_s}

    def modbus(device: Device, unit: int) -> Table:
        # A pty needs no silence between frames, and at speed 400 the usual one is nearly 1°.
        table = {"driver": "modbus", **reach(device), "unit": unit, "frame_gap_s": 0.0}
        return table | ({"local_echo": True} if wiring.echo else {})

    feed: Table = {"driver": wiring.feed}
    if wiring.feed == "tic":
        feed |= reach(Device.FEED)
        feed |= {"gear_ratio": tic.GEAR_RATIO, "direction": wiring.motor_direction}
    if wiring.synchro == "modbus":
        synchro = modbus(Device.SYNCHRO, SYNCHRO_UNIT)
        synchro["counts_per_turn"] = 1 << scenario.synchro_bits
        if scenario.synchro_bits > 16:
            synchro |= {"address": 0, "format": "u32"}
        elif wiring.encoder == "single-turn":
            synchro["address"] = 0
    else:
        synchro = {"driver": "visa", **reach(Device.SYNCHRO, by_visa=True), "query": readout.QUERY}
        synchro |= {"setup": [readout.LOGIN], "line_end": "crlf"}
    synchro |= {"zero_deg": wiring.synchro_zero_deg, "direction": wiring.synchro_direction}
    manual = wiring.switches == "manual"
    return {
        "feed": feed,
        "synchro": synchro,
        "voltmeter": {"driver": "scpi", **reach(Device.VOLTMETER, by_visa=True)},
        "switches": {"driver": "manual"} if manual else modbus(Device.SWITCHES, SWITCHES_UNIT),
    }


def station_tables(
    scenario: Scenario, clock: Clock, data_dir: Path, broker: tuple[str, int] | None
) -> Table:
    """Return all the tables of a configuration but its devices'."""
    tables: Table = {"station": STATION}
    for name, section in (
        ("site", SiteConfig),
        ("instrument", InstrumentConfig),
        ("sky", SkyConfig),
        ("tracker", TrackerConfig),
    ):
        values = {key: getattr(scenario.setup, key) for key in section.model_fields}
        tables[name] = {key: value for key, value in values.items() if value is not None}
    tables["instrument"]["kelvin_per_mv"] = scenario.kelvin_per_mv
    tables["acquisition"] = {"rotation": "increasing" if scenario.direction > 0 else "decreasing"}
    tables["archive"] = {"data_dir": str(data_dir.absolute())}
    host, port = broker or (MqttConfig().host, MqttConfig().port)
    tables["mqtt"] = {"host": host, "port": port, "allow_commands": True}
    tables["clock"] = {"start": to_datetime(clock.utc_offset_s()), "speed": float(clock.speed)}
    if isinstance(clock, ScaledClock):
        # To the microsecond, since an error in the anchor is multiplied by the speed.
        tables["clock"]["anchor"] = datetime.fromtimestamp(clock.anchor_s, UTC)
    return tables
