"""The options that choose the sky and the station's troubles, and the scenario that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from rtm10.cli.helpers.options import FILE
from rtm10.errors import UserError
from rtm10.runtime.times import to_iso
from rtm10_sim.maps import with_maps
from rtm10_sim.model.ionosphere import Tabulated
from rtm10_sim.model.scenario import TROUBLE_NAMES, Scenario, SideLobes, Troubles
from rtm10_sim.series import with_series

_TROUBLES = {name.replace("_", "-"): name for name in TROUBLE_NAMES}
_OPTIONS = (
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        default=0,
        show_default=True,
        help="The same seed gives the same sky, instrument and noise.",
    ),
    click.option(
        "--ionex",
        "ionex_paths",
        type=FILE,
        multiple=True,
        help="Follow these maps, from their date; repeat it for consecutive days.",
    ),
    click.option(
        "--tec",
        "tec_path",
        type=FILE,
        help="Follow this table of time,tec_tecu from its first time, with no modelled waves.",
    ),
    click.option(
        "--trouble",
        "troubles",
        type=click.Choice([*_TROUBLES, "all"], case_sensitive=False),
        metavar="NAME",
        multiple=True,
        help=f"Add a trouble; repeat it for more: {', '.join(_TROUBLES)}, or all.",
    ),
    click.option(
        "--side-lobes",
        is_flag=True,
        help="Work out the ground, Galaxy and Sun from physics, in place of a few harmonics.",
    ),
)


@dataclass(frozen=True, slots=True)
class Sky:
    """Holds the values of `sky_options`."""

    seed: int
    ionex_paths: tuple[Path, ...]
    tec_path: Path | None
    troubles: tuple[str, ...]
    side_lobes: bool

    @property
    def inputs(self) -> list[Path | None]:
        return [*self.ionex_paths, self.tec_path]

    def scenario(self, **settings: Any) -> Scenario:
        """Read the files and build the scenario; `settings` are further fields of it."""
        names = TROUBLE_NAMES if "all" in self.troubles else [_TROUBLES[t] for t in self.troubles]
        scenario = Scenario(seed=self.seed, troubles=Troubles.usual(names), **settings)
        if self.side_lobes:
            scenario = scenario.with_side_lobes(SideLobes())
        if self.tec_path is None:
            return with_maps(scenario, self.ionex_paths)
        if self.ionex_paths:
            raise UserError("--tec and --ionex both set the TEC; give only one")
        return with_series(scenario, self.tec_path, partial(click.echo, err=True))

    def warn_of_end(self, scenario: Scenario, end_s: float = float("inf")) -> None:
        """Say so if a run that lasts until `end_s` outlasts its maps or series."""
        table = scenario.background_tecu
        if isinstance(table, Tabulated) and end_s > table.time_s[-1]:
            whose = "series'" if self.tec_path else "maps'"
            click.echo(f"After {to_iso(table.time_s[-1])} the {whose} last day repeats.", err=True)


def sky_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets their values as its argument `sky`."""

    @wraps(command)
    def gathering(**given: Any) -> None:
        command(sky=Sky(*(given.pop(name) for name in Sky.__slots__)), **given)

    decorated: Callable[..., None] = gathering
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
