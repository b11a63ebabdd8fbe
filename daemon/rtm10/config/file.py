"""The configuration that a command was given, which costs no import until it is read."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rtm10.config.model import Config


@dataclass(frozen=True)
class ConfigFile:
    """It is read once, since it may be a pipe. With no path, the settings are the paper's."""

    path: Path | None

    @cached_property
    def config(self) -> "Config":
        from rtm10.config.load import load_config  # Its models are slow to import.

        return load_config(self.path)
