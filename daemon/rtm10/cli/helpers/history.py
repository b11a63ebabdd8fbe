"""The running command, as a file's `history` records it."""

import shlex
from pathlib import Path

import click
from click.core import ParameterSource

from rtm10.config.file import ConfigFile
from rtm10.formats.provenance import name_of
from rtm10.runtime.times import to_iso


def command_line() -> str:
    """Write the command again from its parsed values, so that no path keeps its folders."""
    context = click.get_current_context()
    words = ["rtm10", str(context.info_name)]
    for parameter in context.command.params:
        name = str(parameter.name)
        if context.get_parameter_source(name) is not ParameterSource.COMMANDLINE:
            continue
        given = context.params[name]
        if isinstance(given, ConfigFile):
            given = given.path
        for value in given if isinstance(given, tuple) else [given]:
            if isinstance(parameter, click.Option):
                words.append(max(parameter.opts, key=len))
            if name in ("from_s", "to_s"):
                words.append(to_iso(value))
            elif value is not True:
                words.append(name_of(value) if isinstance(value, Path) else str(value))
    return shlex.join(words)
