"""All the instruments, served from background threads, with every fault at hand."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from rtm10.runtime.clock import Clock
from rtm10_sim.faults import Device, Fault, WireFault
from rtm10_sim.model.ionosphere import turn_tec_tecu
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.telescope import Served, Telescope
from rtm10_sim.wire.delivery import Mishaps
from rtm10_sim.wire.face import Face
from rtm10_sim.wire.modbus import Encoder, ModbusGateway, ModbusLine, Relays, Unit
from rtm10_sim.wire.ports import Port, PtyPort, TcpPort
from rtm10_sim.wire.readout import Synchro, TextReadout
from rtm10_sim.wire.scpi import Keithley2000, ScpiMeter
from rtm10_sim.wire.tic import TicFace
from rtm10_sim.wiring import (
    SWITCHES_UNIT,
    SYNCHRO_UNIT,
    Table,
    Wiring,
    device_tables,
    station_tables,
)

_FREE_RUNNING_DEG_S2 = 0.5


class Observatory:
    """Serves the instruments, as a context manager. Every method is safe from any thread.

    The serial ports are links in `folder`. `on_served` is called on the instruments' threads.
    `telescope` points the dish, and tells the feed's true angle and rate.
    """

    def __init__(
        self,
        clock: Clock,
        scenario: Scenario,
        folder: Path,
        wiring: Wiring = Wiring(),  # noqa: B008 - frozen
        on_served: Callable[[Served], None] | None = None,
    ) -> None:
        self.clock = clock
        self.scenario = scenario
        self.wiring = wiring
        self.telescope = Telescope(clock, scenario, on_served)
        self.tic = TicFace(self.telescope, wiring.watchdog_s, wiring.motor_direction)
        self.ports: dict[Device, Port] = {}
        self._folder = folder.absolute()
        self._mishaps = Mishaps(scenario.seed, wiring.timeout_s, self.telescope.in_outage)
        meter = ScpiMeter if wiring.meter == "34401a" else Keithley2000
        self._meter = meter(self.telescope, rs232=wiring.voltmeter == "serial")
        self._relays = Relays(self.telescope)

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if self.wiring.feed == "tic":
                stack.enter_context(self.tic)
            else:
                rate_deg_s = self.scenario.direction * 360 / self.scenario.setup.period_s
                self.telescope.drive(rate_deg_s, _FREE_RUNNING_DEG_S2)
            self.ports = self._make_ports()
            for port in set(self.ports.values()):
                stack.callback(port.close)
                port.plug()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def device_tables(self) -> dict[str, Table]:
        return device_tables(self.wiring, self.scenario, self.ports)

    def config(self, data_dir: Path, broker: tuple[str, int] | None = None) -> Table:
        """Return a whole configuration for the daemon, as TOML would give it."""
        return station_tables(self.scenario, self.clock, data_dir, broker) | self.device_tables()

    def true_tec_tecu(self, time_s: float) -> float:
        """Return the true TEC, averaged over the turn centred on this Unix time."""
        return float(turn_tec_tecu(self.scenario, time_s))

    def set_fault(self, fault: Fault, on: bool = True) -> None:
        if fault in (Fault.KILL_SWITCH, Fault.ERR_LINE):
            self._port(Device.FEED)  # A free-running feed has neither.
            self.tic.set_input(fault, on)
        else:
            self.telescope.set_fault(fault, on)

    def set_wire_fault(
        self, device: Device, fault: WireFault | None, replies: int | None = None
    ) -> None:
        """Spoil so many replies, or all until set to None. Those on their way still arrive."""
        self._mishaps.set(device, fault, replies)

    def unplug(self, device: Device) -> None:
        """Pull a device's cable, which cuts both units of a shared line. It keeps its power."""
        self._port(device).unplug()

    def replug(self, device: Device) -> None:
        self._port(device).plug()

    def power_cycle(self, device: Device) -> None:
        """Make a device lose its settings and network connection. The synchro keeps its angle."""
        port = self._port(device)
        if device is Device.FEED:
            self.tic.power_cycle()
        elif device is Device.VOLTMETER:
            self._meter.power_cycle()
        elif device is Device.SWITCHES:
            self._relays.power_cycle()
        if isinstance(port, TcpPort) and port.unplug():
            port.plug()

    def _port(self, device: Device) -> Port:
        if device not in self.ports:
            raise ValueError(f"the {device} of this station has no wire")
        return self.ports[device]

    def _make_ports(self) -> dict[Device, Port]:
        wiring = self.wiring

        def pty(name: str, face: Face) -> Port:
            return PtyPort(face, self._mishaps, self._folder / name)

        def modbus(name: str, units: dict[int, Unit]) -> Port:
            if wiring.modbus == "tcp":
                return TcpPort(ModbusGateway(units), self._mishaps)
            return pty(name, ModbusLine(units, wiring.stray_bytes, wiring.echo))

        ports: dict[Device, Port] = {}
        if wiring.feed == "tic":
            ports[Device.FEED] = pty("feed", self.tic)
        serial = wiring.voltmeter == "serial"
        meter = self._meter
        ports[Device.VOLTMETER] = (
            pty("voltmeter", meter) if serial else TcpPort(meter, self._mishaps)
        )
        synchro = Synchro(self.telescope, wiring.synchro_zero_deg, wiring.synchro_direction)
        units: dict[int, Unit] = {}
        if wiring.synchro == "modbus":
            units[SYNCHRO_UNIT] = Encoder(synchro, wiring.encoder == "single-turn")
        else:
            ports[Device.SYNCHRO] = TcpPort(TextReadout(synchro), self._mishaps)
        if wiring.switches == "modbus":
            units[SWITCHES_UNIT] = self._relays
        shared = modbus("rs485", units) if wiring.shared_line else None
        for number, unit in units.items():
            ports[unit.device] = shared or modbus(unit.device, {number: unit})
        return ports
