"""The faults of a soak. Each is switched on, held for a random while, and mended."""

import resource
import time
from functools import partial

from rtm10_sim.faults import Device, Fault, WireFault


class Mischief:
    def __init__(self, site, chance):
        self._site, self._chance = site, chance
        self.kinds = {
            **{f"unplug {device}": partial(self._unplug, device) for device in Device},
            **{f"power-cycle {d}": partial(site.sim.power_cycle, d) for d in Device},
            **{f"{fault} reply": partial(self._wire, fault) for fault in WireFault},
            **{str(fault): partial(self._telescope, fault) for fault in Fault},
            "glitch": lambda: site.sim.telescope.glitch(chance.uniform(5, 355)),
            "broker restart": partial(self._hold, site.broker.stop, site.broker.start),
            "broker stall": partial(self._hold, site.broker.freeze, site.broker.thaw),
            "disk refuses writes": self._disk,
        }

    def _hold(self, begin, end):
        begin()
        time.sleep(self._chance.uniform(30, 600) / self._site.sim.clock.speed)
        end()

    def _unplug(self, device):
        self._hold(partial(self._site.sim.unplug, device), partial(self._site.sim.replug, device))

    def _wire(self, fault):
        switch = partial(self._site.sim.set_wire_fault, self._chance.choice(list(Device)))
        self._hold(partial(switch, fault, self._chance.choice([1, 2, None])), partial(switch, None))

    def _telescope(self, fault):
        switch = partial(self._site.sim.set_fault, fault)
        self._hold(partial(switch, True), partial(switch, False))

    def _disk(self):
        limit = partial(resource.prlimit, self._site.daemon.pid, resource.RLIMIT_FSIZE)
        usual = limit()
        self._hold(partial(limit, (1, usual[1])), partial(limit, usual))
