"""Writes docs/configuration.md from the settings' own descriptions: `make docs`."""

import json
from pathlib import Path

from rtm10.config.devices import BUILT_IN, driver_class
from rtm10.config.model import Config, Section
from rtm10_drivers.modbus import ModbusSettings
from rtm10_drivers.visa import VisaSettings

PAGE = Path(__file__).parents[1] / "docs" / "configuration.md"
LINKS = {"Modbus": ModbusSettings, "VISA": VisaSettings}  # Several drivers share their keys.
INTRODUCTION = """\
# Configuration

<!-- Made by `make docs` from the code; edit the descriptions there. -->

One TOML file describes a station. `rtm10 setup` writes one, and
[systemd/rtm10.toml](../systemd/rtm10.toml) is an example.
`rtm10 check-config FILE` lists every mistake and touches no hardware. The daemon reads the file
once, at start-up.

- Defaults are the paper's site and instrument. The daemon needs `[feed]`, `[synchro]` and
  `[voltmeter]`; offline commands need nothing. Without `[switches]`, they are `manual`.
- Each device table names its `driver`: one below, or [your own](hardware.md) as `module:Class`.
- A relative file or folder is taken from the configuration's own folder.
- The file may be UTF-8 or UTF-16, with a byte-order mark and any line ends, up to 1 MiB.
"""


def table(fields):
    if not fields:
        return ["No other keys."]
    lines = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in fields.items():
        default = f"`{json.dumps(field.default, default=str)}`"
        if field.is_required():
            default = "required"
        elif field.default is None:
            default = ""
        choices = getattr(field.annotation, "__args__", ())
        words = [f'`"{choice}"`' for choice in choices if isinstance(choice, str)]
        one_of = f" One of {', '.join(words)}." if words else ""
        lines.append(f"| `{name}` | {default} | {field.description}{one_of} |")
    return lines


def driver_table(settings):
    """The keys that a driver adds to those of its link, or changes."""
    lines = table(settings.model_fields)
    for link, shared in LINKS.items():
        if issubclass(settings, shared):
            common = table(shared.model_fields)[2:]
            own = [line for line in lines if line not in common]
            return [f"The keys of a [{link} link](#{link.lower()}-links), and:", "", *own]
    return lines


def render():
    parts = {"Top level": table({"station": Config.model_fields["station"]})}
    for name, field in Config.model_fields.items():
        if isinstance(field.default, Section):
            parts[f"`[{name}]`"] = table(type(field.default).model_fields)
    for role, drivers in BUILT_IN.items():
        for driver in drivers:
            title = f'`[{role}]` with `driver = "{driver}"`'
            parts[title] = driver_table(driver_class(role, driver).Settings)
    parts |= {f"{link} links": table(shared.model_fields) for link, shared in LINKS.items()}
    sections = ["\n".join([f"## {title}", "", *lines, ""]) for title, lines in parts.items()]
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
