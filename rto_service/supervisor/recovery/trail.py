"""The service's last move, for as long as a violation could be its fault."""

from collections import deque

from rto_service.records import MoveKind, Record

LASTS = 10  # observations within the limits, after which a violation is the plant's own doing
TOGETHER = 0.9  # of min_wait + window: moves that are closer, as a continuous estimator's are, count as one


class OwnMove(Record):
    before: dict[str, float]
    after: dict[str, float]
    errand: MoveKind
    circumstances: dict[str, float] | None = None  # None if the service was restarted before it could note them
    excesses: dict[str, float] = {}  # of the limits, before the move
    survived: int = 0  # observations


class Trail:
    def __init__(self, known: OwnMove | None) -> None:
        self._moves = deque([(-float("inf"), known)] if known else [])

    @property
    def last(self) -> OwnMove | None:
        if not self._moves:
            return None
        moves = [move for _, move in self._moves]
        before = {name: value for move in reversed(moves) for name, value in move.before.items()}
        after = {name: value for move in moves for name, value in move.after.items()}
        return moves[0].model_copy(update={"before": before, "after": after, "errand": moves[-1].errand})

    def add(self, move: OwnMove, time: float, cycle: float) -> None:
        self._moves.append((time, move))
        while len(self._moves) > 1 and not time - self._moves[0][0] <= TOGETHER * cycle:
            self._moves.popleft()

    def within_limits(self) -> None:
        """An observation has met every limit."""
        if self._moves:
            time, first = self._moves[0]
            self._moves[0] = time, first.model_copy(update={"survived": first.survived + 1})
            if first.survived + 1 >= LASTS:
                self.forget()

    def forget(self) -> None:
        self._moves.clear()
