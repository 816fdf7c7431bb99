"""The worker process."""

import os
import pickle
import select
import signal
import time
from collections.abc import Callable
from typing import Any, BinaryIO

from numpy.linalg import LinAlgError
from threadpoolctl import threadpool_limits

from rto_service.daemon.lifetime import die_with_parent
from rto_service.daemon.worker.protocol import HEADER, Sketch, Start, frame
from rto_service.errors import ModelError, ModelTimeout, RtoError
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.optimizer.problem.sources import Sources, pin
from rto_service.records import Proposal
from rto_service.service.solver import answer, restored

PAUSE, IDLE_SHARE = 2.0, 0.1  # between drawings: at least so many seconds, and they take at most this share of the time


def receive(pipe: BinaryIO) -> Any:
    if len(header := pipe.read(HEADER.size)) < HEADER.size:
        os._exit(0)  # the daemon has gone; a model's own threads must not keep this process alive
    return pickle.loads(pipe.read(HEADER.unpack(header)[0]))


def start(order: Start) -> AccountedOptimizer:
    python = order.config.model and order.config.model.python
    pin(python.path.parent if python else None, order.sources)
    return restored(order.config, order.snapshot)


class Easel:
    """Draws the curves between tasks, and drops that as soon as one arrives."""

    def __init__(self, requests: BinaryIO, send: Callable[[Sketch], None]) -> None:
        self._requests, self._send = requests, send
        self._due = 0.0

    def draw(self, optimizer: AccountedOptimizer, proposal: Proposal) -> None:
        if not self._free(max(self._due - time.monotonic(), 0.0)):
            return
        began = time.monotonic()
        try:
            curves = optimizer.curves(proposal, self._free)
        except ModelTimeout:
            os._exit(0)  # the abandoned call is still running. The next task starts a new worker
        except (ModelError, LinAlgError):
            return
        if curves:
            self._send(Sketch([curve.model_dump() for curve in curves]))
            self._due = began + max(PAUSE, (time.monotonic() - began) / IDLE_SHARE)

    def _free(self, seconds: float = 0.0) -> bool:
        """Whether no task arrives within this time."""
        return not select.select([self._requests], [], [], seconds)[0]


def serve(requests: BinaryIO, answers: BinaryIO) -> None:
    def reply(message: object) -> None:
        answers.write(frame(message))
        answers.flush()

    def newly_read() -> Sources:
        found = {path: data for path, data in order.sources.items() if path not in reported}
        reported.update(found)
        return found

    order: Start = receive(requests)
    reported = set(order.sources)
    try:
        optimizer = start(order)
    except RtoError as error:
        return reply(error)
    threadpool_limits(1)  # small matrices gain nothing from threads, and the daemon needs a core
    reply(newly_read())
    easel = Easel(requests, reply)
    while True:
        found = answer(optimizer, receive(requests))
        reply(found._replace(sources=newly_read()))
        easel.draw(optimizer, found.proposal)


def main() -> None:
    die_with_parent(signal.SIGKILL)  # also when a model never returns
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a model prints goes to the log, not into the answers
    serve(requests, answers)


if __name__ == "__main__":
    main()
