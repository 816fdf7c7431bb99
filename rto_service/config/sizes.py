"""How large a unit may be. The limits lie far above real use, and keep a wrong file from filling the memory."""

from collections.abc import Iterator, Mapping
from typing import Any

from rto_service.errors import Mistake

MOST = {
    **dict.fromkeys(("inputs", "disturbances", "parameters", "machines", "grades"), 500),  # each is a dimension
    **dict.fromkeys(("constraints", "conditions", "balances", "prices"), 2000),
    **dict.fromkeys(("outputs", "signals"), 20_000),  # they may only be watched
}
MOST_KEYS = 1000  # of any other table, and of the file itself


def oversized(raw: Mapping[str, Any]) -> Iterator[Mistake]:
    if len(raw) > MOST_KEYS:
        yield Mistake("", f"has {len(raw):,} tables and keys at its top. Check that this is the unit file.")
    for name, entries in raw.items():
        if isinstance(entries, dict) and len(entries) > (most := MOST.get(name, MOST_KEYS)):
            text = f"has {len(entries):,} entries, over the limit of {most:,}. Split the plant into several units."
            yield Mistake(name, text)
