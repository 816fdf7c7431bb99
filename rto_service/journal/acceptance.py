"""How `rto accept` reaches the daemon: by a file in the state directory, which the daemon takes away."""

import time
from contextlib import suppress
from pathlib import Path

from rto_service.errors import RtoError

FILE_NAME = "accept"
PATIENCE = 20.0  # seconds. The daemon looks once a second, unless it is waiting for the server


def ask(directory: Path) -> None:
    """Returns once the daemon has the request. One that it does not take is withdrawn: it must not apply later."""
    request, deadline = directory / FILE_NAME, time.monotonic() + PATIENCE
    try:
        request.touch()
    except OSError as error:
        raise RtoError(f"{directory} cannot be written: {error.strerror}. Run this as the daemon's user.") from None
    try:
        while request.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
    finally:
        unheard = take(directory)
    if unheard:
        raise RtoError("The daemon did not answer, and nothing was accepted. See `rto status`.")


def take(directory: Path) -> bool:
    with suppress(OSError):
        (directory / FILE_NAME).unlink()
        return True
    return False
