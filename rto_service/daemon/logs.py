"""Logs on standard error: readable lines on a terminal, and one JSON object a line anywhere else."""

import os
import sys
import traceback
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager, suppress
from typing import Any

import structlog
from structlog.typing import Processor

from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError
from rto_service.records import Event, Iteration, Level, Mode
from rto_service.service.ports import Listener
from rto_service.supervisor.actions import Action
from rto_service.text import assignments, number, printable

_MARKS = {"warning": ("warning ", 33), "error": ("ALARM ", 31)}
_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6}  # syslog's


class Logger(Listener):
    """Logs the loop's events and iterations."""

    def __init__(self, config: Callable[[], UnitConfig]) -> None:
        self._config, self._log = config, structlog.get_logger()

    def acted(self, action: Action) -> None:
        if isinstance(action, Event):
            say = {Level.INFO: self._log.info, Level.WARNING: self._log.warning, Level.ALARM: self._log.error}
            say[action.level](action.text, kind=action.kind)

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        if quiet:
            return
        objective, inputs, proposal = iteration.objective, iteration.observation.inputs, iteration.proposal
        value = "undefined" if objective is None else f"{number(objective, 5)} {self._config().objective.unit}".strip()
        text = f"Iteration {row or '(not journalled yet)'}: objective {value} at {assignments(inputs)}."
        if proposal.inputs != iteration.observation.setpoints:
            text += f" {'Next' if iteration.mode is Mode.CLOSED_LOOP else 'Advice'}: {assignments(proposal.inputs)}."
        self._log.info(
            f"{text} {proposal.reason}",
            kind="iteration",
            iteration=row,
            objective=objective,
            inputs=inputs,
            proposal=proposal.inputs,
            purpose=proposal.purpose,
            outcome=proposal.outcome,
        )


class _StandardError:
    """Writes log lines unbuffered. One that cannot be written is lost: the plant matters more than the log."""

    def info(self, line: str) -> None:
        data = f"{line}\n".encode(sys.stderr.encoding, "backslashreplace")
        with suppress(OSError):
            while data:
                data = data[os.write(sys.stderr.fileno(), data) :]

    warning = error = critical = info


def configure(*, readable: bool) -> None:
    processors: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if readable else "iso", utc=not readable),
        _readable if readable else structlog.processors.JSONRenderer(),
    ]
    if _goes_to_journald():
        processors.append(_with_priority)
    structlog.configure(processors=processors, logger_factory=lambda: _StandardError())


@contextmanager
def last_words(*, readable: bool) -> Iterator[None]:
    """What ends the daemon is logged like everything else. For a person at a terminal, the command says it."""
    try:
        yield
    except Exception as error:
        if readable and not _goes_to_journald():
            raise
        log = structlog.get_logger().bind(kind="fatal")
        if isinstance(error, RtoError):
            for line in str(error).split("\n"):
                log.critical(line, exit_status=error.exit_status)
            sys.exit(error.exit_status)
        log.critical(f"The daemon failed with {type(error).__name__}: {error}", traceback=traceback.format_exc())
        sys.exit(1)


def _readable(logger: object, level: str, entry: MutableMapping[str, Any]) -> str:
    """The message says it all. The other fields repeat it for machines."""
    mark, colour = _MARKS.get(level, ("", 0))
    if mark and sys.stderr.isatty():
        mark = f"\033[{colour}m{mark}\033[0m"
    return f"{entry['timestamp']} {mark}{printable(entry['event'])}"


def _with_priority(logger: object, level: str, line: Any) -> str:
    """journald takes this prefix off, and files the line under that priority."""
    return f"<{_PRIORITIES[level]}>{line}"


def _goes_to_journald() -> bool:
    """The variable alone proves nothing: a program inherits it even when its output is sent elsewhere."""
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False
