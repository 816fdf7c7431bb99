"""The daemon's handle on its worker: start it, time it out, replace it."""

import asyncio
import os
import pickle
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from typing import Any

import structlog

from rto_service.config.schema import UnitConfig
from rto_service.daemon.worker.protocol import HEADER, Sketch, Start, frame
from rto_service.errors import RtoError
from rto_service.optimizer.problem.sources import Sources
from rto_service.records import Outcome, Proposal, Purpose
from rto_service.service.solver import Answer
from rto_service.supervisor.actions import Solve
from rto_service.text import duration

START_TIME = 60.0  # seconds for Python and the libraries to load, besides the model's own timeout
LOGGED_LINES = 20  # of what a model prints, per iteration

log = structlog.get_logger()


class Worker:
    def __init__(self, config: UnitConfig, snapshot: str | None) -> None:
        self._config = config
        self.snapshot = snapshot
        self.sources: Sources = {}  # what is on disk may have been edited since, or rejected by a reload
        self._process: asyncio.subprocess.Process | None = None
        self.sketch: Sketch | None = None  # the latest, until it is taken
        self._readers: list[asyncio.Task[None]] = []
        self._answers: asyncio.Queue[Any] = asyncio.Queue()
        self._lines = 0
        self._scratch = ""

    async def start(self) -> None:
        """Raises `RtoError` if the model cannot be loaded."""
        await self.stop()
        self._scratch = tempfile.mkdtemp(prefix="rto-worker-")  # a killed worker cannot tidy up after an FMU
        pipe, hidden = asyncio.subprocess.PIPE, {"NOTIFY_SOCKET", *self._config.secret_variables}
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-u", "-m", "rto_service.daemon.worker"),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
            env={name: value for name, value in os.environ.items() if name not in hidden} | {"TMPDIR": self._scratch},
        )
        self._answers = asyncio.Queue()
        self._readers = [asyncio.create_task(read(self._process)) for read in (self._listen, self._relay_output)]
        timeout = START_TIME + (self._config.model.timeout if self._config.model else 0.0)
        try:
            answer = await asyncio.wait_for(self._ask(Start(self._config, self.snapshot, self.sources)), timeout)
        except (TimeoutError, EOFError, OSError):
            answer = RtoError("The worker process ended or hung while it loaded the model. Try `rto check --offline`.")
        if isinstance(answer, RtoError):
            await self.stop()
            raise answer
        self.sources |= answer

    async def solve(self, request: Solve) -> Answer:
        """Whatever goes wrong, the answer is a proposal: to stay, with the reason."""
        limit, self._lines = self._config.adaptation.timeout, 0
        try:
            if self._process is None or self._process.returncode is not None:
                await self.start()
            answer: Answer = await asyncio.wait_for(self._ask(request), limit)
        except TimeoutError:
            outcome, cause = Outcome.TIMED_OUT, f"the solve took over {duration(limit)} (adaptation.timeout)."
        except (EOFError, OSError):
            outcome, cause = Outcome.MODEL_FAILED, "the worker process died during the solve, and will be replaced."
        except RtoError as error:
            outcome, cause = Outcome.MODEL_FAILED, str(error)
        else:
            self.snapshot = answer.snapshot
            self.sources |= answer.sources
            if answer.proposal.outcome is Outcome.TIMED_OUT:
                await self.stop()  # the abandoned call is still running in there
            return answer
        await self.stop()
        inputs = request.observation.inputs
        return Answer(Proposal(inputs=inputs, purpose=Purpose.HOLD, outcome=outcome, reason=f"No move: {cause}"), None)

    async def reconfigure(self, config: UnitConfig, sources: Sources) -> None:
        """The next solve starts a new process, which goes on from the snapshot."""
        await self.stop()
        self._config, self.sources = config, sources

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # its own group, with whatever the model started
            process.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), 2.0)
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
        for reader in self._readers:
            reader.cancel()
        await asyncio.gather(*self._readers, return_exceptions=True)

    async def _ask(self, message: object) -> Any:
        assert self._process and self._process.stdin
        self._process.stdin.write(frame(message))
        await self._process.stdin.drain()
        if (answer := await self._answers.get()) is None:
            raise EOFError
        return answer

    async def _listen(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout
        with suppress(EOFError, OSError):
            while True:
                (size,) = HEADER.unpack(await process.stdout.readexactly(HEADER.size))
                if isinstance(message := pickle.loads(await process.stdout.readexactly(size)), Sketch):
                    self.sketch = message
                else:
                    self._answers.put_nowait(message)
        self._answers.put_nowait(None)

    async def _relay_output(self, process: asyncio.subprocess.Process) -> None:
        assert process.stderr
        while data := await process.stderr.read(4096):
            if self._lines < LOGGED_LINES and (text := data.decode(errors="replace").strip()):
                self._lines += 1 + text.count("\n")
                log.info(f"The worker printed: {text}", kind="worker-output")
