"""From what a node holds to the number that a tag stands for."""

from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from rto_service.config.places import Place
from rto_service.config.tags import HUGE, Tag, Unusable
from rto_service.text import listing, printable

PLAUSIBLE_TIMES = 1e9, 1e10  # from 2001 to 2286: other numbers are in other units


def number_in(tag: Tag, place: Place, content: Any) -> float:
    """In engineering units. For a switch, 0 or 1."""
    raw = part_of(content, place)
    if raw is None:
        raise Unusable("has no value")
    if tag.permit:
        return float(tag.permits(raw.Text or "" if isinstance(raw, ua.LocalizedText) else raw))
    if tag.moment:
        return _seconds_since_1970(raw)
    if not isinstance(raw, float | int):
        raise Unusable(f"holds {type(raw).__name__}, not a number")
    if not abs(raw) < HUGE:
        raise Unusable(f"reads {raw}")
    return place.value(raw)


def members_of(content: Any) -> dict[str, Any] | None:
    """asyncua decodes the standard structures itself. Others come here as `structures` has decoded them."""
    if is_dataclass(content) and not isinstance(content, ua.LocalizedText | ua.ExtensionObject):
        return {member.name: getattr(content, member.name) for member in fields(content)}
    return content if isinstance(content, dict) else None


def part_of(content: Any, place: Place) -> Any:
    """`index` picks from the first array on the way, so it serves an array of structures and an array within one."""
    index, path = place.element, place.member.split(".") if place.member else []
    while True:
        if isinstance(content, list):
            if index is None:
                raise Unusable(f"is an array of {len(content)}. Choose an element with index, if the tag is right")
            if index >= len(content):
                raise Unusable(f"has no element {index}: the array's {len(content)} are counted from 0")
            content, index = content[index], None
        elif (members := members_of(content)) is not None:
            if not path or path[0] not in members:
                lack = f"has no member {path[0]}" if path else "is a structure"
                raise Unusable(f"{lack}. Give field one of: {printable(listing(members, 12))}")
            content = members[path.pop(0)]
        elif isinstance(content, ua.ExtensionObject):
            raise Unusable("is a structure, which needs field and a server that describes its members")
        elif content is None or place.inherited or (index is None and not path):
            return content
        else:
            raise Unusable(
                "is no structure, so field does not apply" if path else "is no array, so index does not apply"
            )


def _seconds_since_1970(raw: Any) -> float:
    """A text must state its zone, since a guess could match a result with the wrong setpoints."""
    if isinstance(raw, str):
        with suppress(ValueError):
            if (stated := datetime.fromisoformat(raw.strip())).tzinfo:
                return stated.timestamp()
    elif isinstance(raw, datetime):
        return raw.replace(tzinfo=raw.tzinfo or UTC).timestamp()
    elif isinstance(raw, float | int) and PLAUSIBLE_TIMES[0] < raw < PLAUSIBLE_TIMES[1]:
        return float(raw)
    raise Unusable(
        f"reads {printable(str(raw)[:40])}, which is no time. "
        "It must be a DateTime, seconds since 1970, or an ISO text with its zone"
    )
