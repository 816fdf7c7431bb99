"""Figures as people read them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rto_service.text import listing, number

NONE = "–"


class Table(NamedTuple):
    heading: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


def figure(value: float | None, digits: int = 5, unit: str = "") -> str:
    return NONE if value is None else f"{number(value, digits)} {unit}".strip()


def shorten(rule: str, width: int) -> str:
    """A long sum loses its middle, since the limit stands at the end."""
    rule = " ".join(rule.split())
    return rule if len(rule) <= width else f"{rule[: width // 2 - 2]} … {rule[-(width // 2 - 1) :]}"


def percent(share: float | None) -> str:
    return NONE if share is None else f"{100 * share:.1f} %"


def uncertain(value: float | None, error: float | None, unit: str) -> str:
    """With two standard deviations, and no more digits than those justify."""
    if value is None or not error:
        return figure(value, 4, unit)
    place = 1 - math.floor(math.log10(2 * error))
    decimals = max(place, 0)
    return f"{round(value, place) + 0.0:+.{decimals}f} ± {round(2 * error, place):.{decimals}f} {unit}".strip()


def utc(moment: str) -> str:
    """From the ISO form."""
    return f"{moment[:19].replace('T', ' ')} UTC"


def from_and_to(changes: Sequence[Mapping[str, Any]], most: int) -> str:
    return listing((f"{one['name']} {figure(one['from'])} → {figure(one['to'])}" for one in changes), most)
