"""Finding out what became of a move. A move is never sent again: what the plant has is the next starting point."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Move, ReadBack, Sample, WriteResult
from rto_service.text import listing, number

IN_STEP = 0.1  # setpoints that arrived by shares this close have still gone along the move's line


class SentMove:
    def __init__(self, config: UnitConfig, move: Move, statuses: Mapping[str, str]) -> None:
        self._config = config
        self.move = move
        self._statuses = {name: statuses.get(name, "no answer") for name in move.setpoints if name in config.inputs}
        self._deadline: float | None = None
        self._known = False
        self.results: dict[str, ReadBack] = {}

    @property
    def failed(self) -> bool:
        return any(found.result is not WriteResult.APPLIED for found in self.results.values())

    @property
    def stranded(self) -> dict[str, float]:
        """The old values of the setpoints that went ahead of the others. Nobody chose where that leaves the plant."""
        move, shares = self.move, {}
        for name, found in self.results.items():
            if abs(planned := move.setpoints[name] - move.before[name]) > 2 * self._config.inputs[name].deadband:
                shares[name] = (
                    1.0 if found.result is WriteResult.APPLIED else (found.value - move.before[name]) / planned
                )
        if not shares or max(shares.values()) - min(shares.values()) <= IN_STEP:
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
        results = {name: self._read(name, sample.values[name]) for name in self._statuses}
        certain = all(found.result in (WriteResult.APPLIED, WriteResult.REFUSED) for found in results.values())
        if certain or sample.time >= self._deadline:
            self.results, self._known = results, True
            return True
        return False

    def _reverted(self, sample: Sample) -> bool:
        """Whether this sample shows an applied setpoint back at its old value."""
        undone = {
            name: found.model_copy(update={"result": WriteResult.REVERTED, "value": sample.values[name]})
            for name, found in self.results.items()
            if found.result is WriteResult.APPLIED
            and name in sample.values
            and self._read(name, sample.values[name]).result is WriteResult.NOT_APPLIED
        }
        self.results |= undone
        return bool(undone)

    def _read(self, name: str, value: float) -> ReadBack:
        status = self._statuses[name]
        to_new, to_old = abs(value - self.move.setpoints[name]), abs(value - self.move.before[name])
        if min(to_new, to_old) > self._config.inputs[name].deadband:
            result = WriteResult.ALTERED
        elif status.startswith("Bad") and to_old < to_new:
            result = WriteResult.REFUSED
        elif to_new <= self._config.inputs[name].deadband:
            result = WriteResult.APPLIED
        else:
            result = WriteResult.NOT_APPLIED
        return ReadBack(result=result, status=status, value=value)

    def __str__(self) -> str:
        return listing(
            f"{name} = {number(self.move.setpoints[name], 5)} was {found.result} "
            f"({found.status}; it reads {number(found.value, 5)})"
            for name, found in self.results.items()
            if found.result is not WriteResult.APPLIED
        )
