"""structlog set-up: JSON lines in a service, readable lines on a terminal."""

import logging
import sys

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger


def configure_logging(level: str = "info", format: str = "auto") -> None:
    """Send structlog's and the standard library's records to standard error, in one format.

    `format` is `json`, `console`, or `auto`: console on a terminal and JSON elsewhere.
    """
    terminal = sys.stderr.isatty()
    renderers: list[Processor]
    if format == "console" or (format == "auto" and terminal):
        timestamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        # Rich's tracebacks would print local variables, and the Kafka password among them.
        console = structlog.dev.ConsoleRenderer(
            colors=terminal, exception_formatter=structlog.dev.plain_traceback
        )
        renderers = [_escape_controls, console]
    else:
        timestamp = structlog.processors.TimeStamper("iso")
        renderers = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]

    shared: list[Processor] = [structlog.stdlib.add_log_level, timestamp]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLogger().level),
        logger_factory=structlog.stdlib.LoggerFactory(),
    )


def printable(text: str) -> str:
    """`text` with control characters spelt out, so it cannot forge a line or drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _escape_controls(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {
        key: printable(value) if isinstance(value, str) else value for key, value in event.items()
    }
