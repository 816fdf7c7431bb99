"""Calling a user's function or FMU so that nothing it does can take the caller down with it."""

import hashlib
import importlib.util
import math
import queue
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from rto_service.config.values import FunctionAddress
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.problem.sources import Loader
from rto_service.text import assignments, duration, suggest

T = TypeVar("T")
_Job = tuple[Callable[[], Any], "queue.SimpleQueue[tuple[Any, BaseException | None]]"]


class Watchdog:
    """Runs calls on a thread of their own, and abandons the thread when one does not return."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._jobs: queue.SimpleQueue[_Job | None] | None = None

    def run(self, call: Callable[[], T]) -> T:
        if self._jobs is None:
            self._jobs = queue.SimpleQueue()
            threading.Thread(target=self._serve, args=(self._jobs,), name="model", daemon=True).start()
            self._retire = weakref.finalize(self, self._jobs.put, None)
        replies: queue.SimpleQueue[tuple[T, BaseException | None]] = queue.SimpleQueue()
        self._jobs.put((call, replies))
        try:
            result, error = replies.get(timeout=self._timeout)
        except queue.Empty:
            self._retire()
            self._jobs = None
            raise ModelTimeout(f"did not return within {duration(self._timeout)} (model.timeout)") from None
        if error is not None:
            raise error
        return result

    @staticmethod
    def _serve(jobs: "queue.SimpleQueue[_Job | None]") -> None:
        while job := jobs.get():
            try:
                job[1].put((job[0](), None))
            except BaseException as error:  # a model may even call sys.exit
                job[1].put((None, ModelError(_describe(error))))
            del job


def _describe(error: BaseException) -> str:
    if isinstance(error, ModelError):
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    frames = [frame for frame in frames if not frame.filename.startswith("<")]
    place = f" ({frames[0].filename.rpartition('/')[2]}, line {frames[0].lineno})" if frames else ""
    return f"raised {type(error).__name__}: {str(error)[:300]}{place}"


def import_function(address: FunctionAddress) -> Callable[..., Any]:
    name = f"_rto_user_{hashlib.sha256(bytes(address.path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, address.path, loader=Loader(name, str(address.path)))
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(address.path.parent) not in sys.path:
        sys.path.append(str(address.path.parent))  # for modules that lie beside the file
    spec.loader.exec_module(module)
    function = getattr(module, address.function, None)
    if not callable(function):
        others = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise ModelError(f"has no function {address.function}. {suggest(address.function, others)}".rstrip("."))
    return function  # type: ignore[no-any-return]


class ForeignFunction:
    """A function from named numbers to the named outputs. `load` gives it, and `file` names it in errors."""

    def __init__(
        self, file: Path, load: Callable[[], Callable[..., Any]], outputs: Sequence[str], timeout: float
    ) -> None:
        self._outputs = outputs
        self._watchdog = Watchdog(timeout)
        try:
            self._function = self._watchdog.run(load)
        except ModelError as error:
            raise type(error)(f"{file.name} {error}") from None

    @property
    def flaw(self) -> str | None:
        """What an FMU's description has against the standard."""
        return getattr(self._function, "flaw", None)

    @classmethod
    def from_python(cls, address: FunctionAddress, outputs: Sequence[str], timeout: float) -> Self:
        return cls(address.path, lambda: import_function(address), outputs, timeout)

    def __call__(self, arguments: Mapping[str, float]) -> list[float]:
        function = self._function
        try:
            return self._numbers(self._watchdog.run(lambda: function(**arguments)))
        except ModelError as error:
            raise type(error)(f"{error} at {assignments(arguments)}") from None

    def _numbers(self, result: Any) -> list[float]:
        if not isinstance(result, Mapping):
            raise ModelError(f"returned {type(result).__name__} instead of a mapping from output names to numbers")
        numbers = []
        for name in self._outputs:
            if name not in result:
                raise ModelError(f"returned no {name}")
            try:
                numbers.append(float(result[name]))
            except (TypeError, ValueError, OverflowError):
                raise ModelError(f"returned {name} = {result[name]!r:.60}, which is not a number") from None
            if not math.isfinite(numbers[-1]):
                raise ModelError(f"returned {name} = {numbers[-1]}")
        return numbers
