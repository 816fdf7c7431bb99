"""What was learnt of a grade that is not being made now."""

from typing import Any

from pydantic import BaseModel


class Shelved(BaseModel):
    """One grade's memory."""

    snapshot: dict[str, Any]
    parameters: dict[str, float]  # with which the model served it
    away: float = 0.0  # seconds since it was last observed
