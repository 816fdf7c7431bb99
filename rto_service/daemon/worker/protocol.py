"""What the daemon and its worker say to each other: pickles with a length in front, over their private pipes.

After the `Start`, each `Solve` is met with an `Answer`.
"""

import pickle
import struct
from typing import Any, NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.sources import Sources

HEADER = struct.Struct("<Q")


class Start(NamedTuple):
    """Answered with the model's files that were read besides `sources`, or with the error that prevents a start."""

    config: UnitConfig
    snapshot: str | None
    sources: Sources


class Sketch(NamedTuple):
    """Sent unasked, while the worker has nothing else to do."""

    curves: list[dict[str, Any]]


def frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return HEADER.pack(len(data)) + data
