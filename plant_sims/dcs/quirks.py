"""`rto-sim serve --quirk`: what real servers do, one at a time."""

import asyncio
import math
from collections.abc import Callable, Sequence
from functools import partial

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.habits import Habits
from rto_service.errors import UsageError
from rto_service.text import suggest

MARKS = {"forced": "GoodLocalOverride", "limited": "GoodHighLimit", "held": "GoodConstant"}
DEAD_DEVICE = 6.0  # seconds that a gateway waits for one
COARSE_STEPS = 100  # across an input's range


class Quirks:
    def __init__(self, dcs: Dcs, given: Sequence[str]) -> None:
        self._dcs, self.habits, self._reload_period = dcs, Habits(), math.inf
        known: dict[str, Callable[[str], None]] = {
            **{name: partial(self._mark, mark) for name, mark in MARKS.items()},
            "dead": self._dead,
            "coarse": self._coarse,
            "service-level": lambda text: setattr(self.habits, "service_level", int(_number(text, 0, 255))),
            "sessions": lambda text: setattr(self.habits, "max_sessions", int(_number(text, 1, 100))),
            "session-timeout": lambda text: setattr(self.habits, "session_timeout", _number(text, 0.1, 3600)),
            "online-change": lambda text: setattr(self, "_reload_period", _number(text, 1, 86400)),
            "scan-subscribed": lambda _: setattr(self.habits, "scans_only_subscribed", True),
            "malformed-certificate": lambda _: setattr(self.habits, "malformed_certificate", True),
        }
        for quirk in given:
            name, _, value = quirk.partition("=")
            if name not in known:
                raise UsageError(f"--quirk {name} is not known. {suggest(name, known)}")
            known[name](value)

    async def play(self) -> None:
        while True:
            await asyncio.sleep(self._reload_period)
            self.habits.reload.set()

    def _tag(self, name: str) -> str:
        if name not in self._dcs.tags:
            raise UsageError(
                f"--quirk needs one of the unit file's names, and got '{name}'. {suggest(name, self._dcs.tags)}"
            )
        return name

    def _mark(self, mark: str, name: str) -> None:
        self._dcs.marks[self._tag(name)] = mark

    def _dead(self, name: str) -> None:
        self.habits.slow[self._tag(name)], self._dcs.marks[name] = DEAD_DEVICE, "BadNoCommunication"

    def _coarse(self, name: str) -> None:
        if name not in (inputs := self._dcs.config.inputs):
            raise UsageError(f"--quirk coarse needs an input, and got '{name}'. {suggest(name, inputs)}")
        self._dcs.steps[name] = inputs[name].span / COARSE_STEPS


def _number(text: str, least: float, most: float) -> float:
    try:
        if least <= (value := float(text)) <= most:
            return value
    except ValueError:
        pass
    raise UsageError(f"--quirk needs a number from {least:g} to {most:g}, and got '{text}'. Write it like sessions=5.")
