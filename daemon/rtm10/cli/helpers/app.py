"""What both programs share: commands loaded on demand, and how they end."""

import gc
import importlib
import os
import sys
from pathlib import Path
from typing import NoReturn

import click

from rtm10 import __version__
from rtm10.errors import UserError
from rtm10.runtime.access import why_unreadable
from rtm10.runtime.journald import priority_prefix


class LazyGroup(click.Group):
    """Imports only the command that is run. Each is `command` in the module of its name."""

    def __init__(self, name: str, package: str, summaries: dict[str, str], text: str) -> None:
        super().__init__(name, help=text, context_settings={"help_option_names": ["-h", "--help"]})
        self._package = package
        self._summaries = summaries
        click.version_option(__version__, message="%(prog)s %(version)s")(self)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._summaries)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._summaries:
            return None
        # Modules live for good. Searching them for garbage, now and at exit, costs 0.1 s.
        gc.disable()
        try:
            module = importlib.import_module(f"{self._package}.{cmd_name.replace('-', '_')}")
        finally:
            gc.freeze()
            gc.enable()
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(self._summaries.items()))


def execute(group: LazyGroup) -> NoReturn:
    # The matrices are small: more BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with group.make_context(group.name, sys.argv[1:]) as context:
            group.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _refuse(group, error.format_message())
    except UserError as error:
        _refuse(group, str(error), error.exit_status)
    except BrokenPipeError:
        # The reader has had enough. Keep Python's last flush from complaining too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _refuse(group, _describe(error))
    except (KeyboardInterrupt, click.Abort):
        sys.exit(130)
    sys.exit(0)


def _describe(error: OSError) -> str:
    if not error.filename:
        return str(error.strerror or error)
    reason = isinstance(error, PermissionError) and why_unreadable(Path(str(error.filename)))
    return reason or f"{error.filename}: {error.strerror or error}"


def _refuse(group: LazyGroup, message: str, status: int = 2) -> NoReturn:
    click.echo(f"{priority_prefix('error')}{group.name}: {' '.join(message.split())}", err=True)
    sys.exit(status)
