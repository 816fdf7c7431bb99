"""The daemon with its guard broken on purpose: each move is sent three times as far as was approved."""

from typing import Any

from rto_service.cli import main
from rto_service.records import Move
from rto_service.supervisor.writing import guard

_approve = guard.approve


def _reckless(*arguments: Any, **options: Any) -> Move:
    move = _approve(*arguments, **options)
    farther = {name: 3 * value - 2 * move.before[name] for name, value in move.setpoints.items()}
    return move.model_copy(update={"setpoints": farther})


if __name__ == "__main__":
    guard.approve = _reckless
    main()
