"""Finding out what became of a move. A move is never sent again: what the plant has is the next starting point."""

from collections.abc import Mapping
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.records import Move, MoveKind, ReadBack, Sample, WriteResult
from rto_service.supervisor.writing.rounding import Rounding
from rto_service.text import listing, number

IN_STEP = 0.1  # setpoints that arrived by shares this close have still gone along the move's line


class CutShort(NamedTuple):
    """How a ramp ended before its time."""

    reached: Mapping[str, float] = {}  # the last steps that were sent, as far as that is known
    verdicts: Mapping[str, WriteResult] = {}  # of the setpoints that ended it


class SentMove:
    """A move that has been sent, and what reading it back has shown."""

    def __init__(
        self,
        config: UnitConfig,
        rounding: Rounding,
        move: Move,
        statuses: Mapping[str, str],
        cut: CutShort | None = None,
    ) -> None:
        self._config, self._rounding = config, rounding
        self.move, self.cut, self._trim = move, cut, move.errand is MoveKind.TRIM
        self._statuses = {name: statuses.get(name, "no answer") for name in move.setpoints if name in config.inputs}
        self._deadline: float | None = None
        self._known = False
        self.results: dict[str, ReadBack] = {}

    @property
    def failed(self) -> bool:
        return any(found.result.failed for found in self.results.values())

    @property
    def reverted(self) -> bool:
        return any(found.result is WriteResult.REVERTED for found in self.results.values())

    @property
    def overruled(self) -> bool:
        """Whether a setpoint stands outside the move, where only someone else can have put it."""
        return any(
            found.result is WriteResult.ALTERED
            and (found.value - self.move.before[name]) * (found.value - self.move.setpoints[name]) > 0
            for name, found in self.results.items()
        )

    @property
    def stranded(self) -> dict[str, float]:
        """The old values of the setpoints that went ahead of the others. Nobody chose where that leaves the plant."""
        move, shares = self.move, {}
        for name, found in self.results.items():
            if abs(planned := move.setpoints[name] - move.before[name]) > 2 * self._config.inputs[name].deadband:
                shares[name] = (
                    1.0 if found.result is WriteResult.APPLIED else (found.value - move.before[name]) / planned
                )
        if not (shares and self.failed) or max(shares.values()) - min(shares.values()) <= IN_STEP:
            return {}
        # One that lies outside the move was put there by someone else, and is theirs.
        return {name: move.before[name] for name, share in shares.items() if 0 < share <= 1}

    def follow(self, sample: Sample) -> bool:
        """Whether this sample brings news: the outcome, or later that the move was reverted."""
        return self._reverted(sample) if self._known else self._verify(sample)

    def _verify(self, sample: Sample) -> bool:
        """Whether the outcome is now known: all has shown, or the time for that has passed."""
        if any(name not in sample.values for name in self._statuses):
            return False
        if self._deadline is None:
            self._deadline = sample.time + self._config.link.read_back_time - self._config.link.sample_period
        results = {
            name: ReadBack(result=self._result(name, sample.values[name]), status=status, value=sample.values[name])
            for name, status in self._statuses.items()
        }
        if not (all(self._final(name, found) for name, found in results.items()) or sample.time >= self._deadline):
            return False
        self.results, self._known = results, True
        for name, found in results.items():
            if found.result is WriteResult.APPLIED:
                self._rounding.learn(
                    name, self.move.before[name], self.move.setpoints[name], found.value, trim=self._trim
                )
        return True

    def _final(self, name: str, found: ReadBack) -> bool:
        """A value that is only near what was sent may still be on its way."""
        awaited = self.cut.reached.get(name, self.move.setpoints[name]) if self.cut else self.move.setpoints[name]
        return (
            found.result is WriteResult.REFUSED
            or (self.cut is not None and name in self.cut.verdicts)
            or abs(found.value - awaited) <= self._config.inputs[name].deadband
        )

    def _reverted(self, sample: Sample) -> bool:
        """Whether this sample shows an applied setpoint back at its old value."""
        undone = {}
        for name, found in self.results.items():
            value, deadband = sample.values.get(name, found.value), self._config.inputs[name].deadband
            if found.result is WriteResult.APPLIED and abs(value - self.move.before[name]) <= deadband < abs(
                value - found.value
            ):
                undone[name] = found.model_copy(update={"result": WriteResult.REVERTED, "value": value})
        self.results |= undone
        return bool(undone)

    def _result(self, name: str, value: float) -> WriteResult:
        status, deadband = self._statuses[name], self._config.inputs[name].deadband
        old, new = self.move.before[name], self.move.setpoints[name]
        to_new, to_old = abs(value - new), abs(value - old)
        if self.cut and name in self.cut.verdicts:
            return self.cut.verdicts[name]
        if self.cut and to_new > deadband:
            on_the_way = max(to_new, to_old) <= abs(new - old) + self._rounding.slack(name)
            return WriteResult.STOPPED if on_the_way else WriteResult.ALTERED
        if status.startswith("Bad") and to_old <= deadband and to_old < to_new:
            return WriteResult.REFUSED
        may_be_rounded = not status.startswith(("Bad", "GoodClamped"))
        if to_new <= deadband or (may_be_rounded and self._rounding.explains(name, old, new, value, trim=self._trim)):
            return WriteResult.APPLIED
        return WriteResult.NOT_APPLIED if to_old <= deadband else WriteResult.ALTERED

    def __str__(self) -> str:
        return listing(
            f"{name} = {number(self.move.setpoints[name], 5)} was {found.result} "
            f"({found.status}; it reads {number(found.value, 5)})"
            for name, found in self.results.items()
            if found.result.failed
        )


class SentCommand(SentMove):
    """A command that has been sent. Whether the machine then obeys is for `MachineTimers` to see."""

    def __init__(self, config: UnitConfig, rounding: Rounding, move: Move, statuses: Mapping[str, str]) -> None:
        super().__init__(config, rounding, move, {})
        self._statuses = {tag: statuses.get(tag, "no answer") for tag in move.setpoints}

    @property
    def stranded(self) -> dict[str, float]:
        return {}

    def follow(self, sample: Sample) -> bool:
        if self._known:
            return False
        ((tag, status),), link = self._statuses.items(), self._config.link
        if self._deadline is None:
            self._deadline = sample.time + link.read_back_time - link.sample_period
        value = sample.values.get(tag, self.move.before[tag])
        if bool(value) == bool(self.move.setpoints[tag]):
            result = WriteResult.APPLIED
        elif status.startswith("Bad") or sample.time >= self._deadline:
            result = WriteResult.REFUSED if status.startswith("Bad") else WriteResult.NOT_APPLIED
        else:
            return False
        self.results, self._known = {tag: ReadBack(result=result, status=status, value=value)}, True
        return True
