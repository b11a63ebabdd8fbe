"""Logs on standard error: readable for a person, JSON under systemd."""

import logging
import os
import sys

import structlog
from structlog.typing import EventDict, WrappedLogger

from rtm10.runtime.journald import priority_prefix

_JSON = structlog.processors.JSONRenderer()


def configure_logs(level: str = "info") -> None:
    for_journal = not sys.stderr.isatty() and any(
        name in os.environ for name in ("JOURNAL_STREAM", "INVOCATION_ID", "NOTIFY_SOCKET")
    )
    shared: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # Plain tracebacks: the rich ones print local variables, which could hold a password.
        structlog.processors.format_exc_info,
    ]
    renderer: structlog.typing.Processor = (
        _json_line
        if for_journal
        else structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
        )
    )
    structlog.configure(
        processors=[*shared, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    libraries = logging.StreamHandler(sys.stderr)
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[libraries], level=logging.ERROR, force=True)


def _json_line(logger: WrappedLogger, method: str, event: EventDict) -> str:
    return priority_prefix(event["level"]) + str(_JSON(logger, method, event))
