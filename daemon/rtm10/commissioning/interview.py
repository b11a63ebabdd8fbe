"""The questions of `rtm10 setup`, which fill in a configuration or change one."""

import socket
import time
from collections.abc import MutableMapping
from typing import Any

import click
import tomlkit

from rtm10.commissioning.questions import Form, device_of, heading, say, serial_path
from rtm10.commissioning.site_checks import solar_time_check
from rtm10.config.devices import BUILT_IN, ROLES, driver_class
from rtm10.config.model import Config, InstrumentConfig, MqttConfig, SiteConfig

Table = MutableMapping[str, Any]

PASSWORD_FILE = "mqtt-password"  # Beside the configuration.
_KINDS = {
    "feed": "tic: a stepper motor on a Pololu Tic. free-running: a motor of its own.",
    "synchro": "modbus: an encoder or readout on Modbus. visa: one that answers a text query.",
    "voltmeter": "A bench meter that speaks SCPI, on RS-232, USB or the network.",
    "switches": "manual: a person sets gain and mode to calibrate. modbus: three relays do.",
}
_QUESTIONS = {
    ("feed", "tic"): {"gear_ratio": "Turns of the motor in one turn of the feed"},
    ("synchro", "modbus"): {
        "unit": "Its Modbus address",
        "address": "The angle's register (BRITER: 3 if multi-turn, 0 if single-turn)",
        "counts_per_turn": "Counts in one turn of the feed (14 bits are 16384)",
    },
    ("synchro", "visa"): {
        "query": "The query for the angle",
        "scale_deg": "Degrees in one unit of its reply",
    },
    ("voltmeter", "scpi"): {"range_v": "Its range, in volts"},
    ("switches", "modbus"): {"unit": "Their Modbus address"},
}
_MEANING_OF_ANGLE = ("driver", "address", "counts_per_turn", "query", "scale_deg")


def new_document() -> tomlkit.TOMLDocument:
    return tomlkit.parse(
        "# Made by `rtm10 setup`. The manual's configuration.md lists every key.\n"
        "# After an edit, check it with `rtm10 check-config FILE`, and restart the service.\n\n"
    )


def interview(document: Table) -> str | None:
    """Put the answers into the document. Return a new password for the broker, if one is given."""
    heading("The station")
    Form(document, Config).ask("station", "Its name", socket.gethostname().partition(".")[0])
    site = Form(table_of(document, "site"), SiteConfig)
    site.ask("latitude_deg", "Latitude, in degrees north", None)
    longitude_deg = site.ask("longitude_deg", "Longitude, in degrees east (west is negative)", None)
    say(solar_time_check(longitude_deg, time.time()))
    site.ask("height_m", "Height, in metres", 0)
    instrument = Form(table_of(document, "instrument"), InstrumentConfig)
    instrument.ask("frequency_mhz", "Frequency, in MHz")
    instrument.ask("period_s", "One turn of the feed, in seconds")
    instrument.ask("tau_s", "The RC time constant, in seconds (an error of 1 s is 0.16 TECU)")
    done: dict[str, Table] = {}
    for role in ROLES:
        _ask_device(role, table_of(document, role), done)
        done[role] = document[role]
    return _ask_broker(table_of(document, "mqtt"))


def table_of(document: Table, name: str) -> Table:
    if name not in document:
        document[name] = tomlkit.table()
    table: Table = document[name]
    return table


def link_of(device: Table) -> str:
    """Return a device's port or VISA resource; empty if it has none."""
    return str(device.get("port") or device.get("resource") or "")


def _ask_device(role: str, table: Table, others: dict[str, Table]) -> None:
    heading(f"The {role}")
    say(_KINDS[role])
    before = dict(table)
    driver = _ask_driver(role, before.get("driver"))
    if driver != before.get("driver"):
        table.clear()
        table["driver"] = driver
    if (role, driver) not in _QUESTIONS:  # It has no keys, or is the site's own.
        return
    form = Form(table, driver_class(role, driver).Settings)
    # Modbus devices may share a line.
    bus = [other for other in others.values() if other["driver"] == driver == "modbus"]
    taken = {device_of(link_of(other)): name for name, other in others.items() if other not in bus}
    key = "port" if "port" in form.model.model_fields else "resource"
    link = form.ask_port(key, taken, link_of(bus[0]) if bus else None)
    neighbour = next((one for one in bus if device_of(link_of(one)) == device_of(link)), None)
    if neighbour:
        table.update({key: neighbour[key] for key in ("baud", "parity") if key in neighbour})
    elif serial_path(link):
        form.ask("baud", "Its speed, in baud")
    for key, question in _QUESTIONS[role, driver].items():
        form.ask(key, question, 2 if neighbour and key == "unit" else ...)
    defaults = {key: field.default for key, field in form.model.model_fields.items()}
    if any(
        (defaults | before).get(key) != (defaults | dict(table)).get(key)
        for key in _MEANING_OF_ANGLE
    ):
        table.pop("zero_deg", None)


def _ask_driver(role: str, present: object) -> str:
    names = list(dict.fromkeys([*BUILT_IN[role], *([str(present)] if present else [])]))
    if len(names) == 1:
        return names[0]
    default = str(present or ("manual" if "manual" in names else names[0]))
    choice = click.Choice(names, case_sensitive=False)
    return str(click.prompt("Which", type=choice, default=default, err=True))


def uses_own_broker(mqtt: Table) -> bool:
    """Return whether it is Mosquitto as Debian installs it: on this machine, with no account."""
    keys = ("host", "port", "username", "tls")
    return all(mqtt[key] == getattr(MqttConfig(), key) for key in keys if key in mqtt)


def _ask_broker(table: Table) -> str | None:
    heading("The MQTT broker")
    password = None
    question = "Use the one on this machine, with no account?"
    if click.confirm(question, uses_own_broker(table), err=True):
        if not uses_own_broker(table):
            for key in set(table) - {"allow_commands"}:
                del table[key]
    else:
        form = Form(table, MqttConfig)
        form.ask("host", "Its name or address")
        table["tls"] = click.confirm("Does it use TLS?", table.get("tls", False), err=True)
        form.ask("port", "Its port", 8883 if table["tls"] else ...)
        password = _ask_account(form)
    table["allow_commands"] = click.confirm(
        "May whoever can publish there start and stop the feed? `rtm10 calibrate` needs that.",
        table.get("allow_commands", False),
        err=True,
    )
    return password


def _ask_account(form: Form) -> str | None:
    table, secrets = form.table, ("password_file", "password_credential")
    if not click.confirm("Does it need an account?", "username" in table, err=True):
        for key in ("username", *secrets):
            table.pop(key, None)
        return None
    form.ask("username", "The account's name")
    has_one = any(key in table for key in secrets)
    password: str = click.prompt(
        "Its password" + (" (Enter keeps the present one)" if has_one else ""),
        default="" if has_one else None,
        hide_input=True,
        show_default=False,
        err=True,
    )
    if password:
        table.pop("password_credential", None)
        table["password_file"] = PASSWORD_FILE
    return password or None
