"""Pydantic's errors, reworded to name the key and the remedy."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rto_service.errors import Mistake
from rto_service.text import suggest

_REMEDIES = {
    "float_type": "must be a number. Write it without quotes, with a decimal point.",
    "int_type": "must be a whole number. Write it without quotes.",
    "bool_type": "must be true or false. Write it without quotes.",
    "string_type": "must be text. Put it in quotes.",
    "list_type": "must be a list. Write it in [brackets].",
    "finite_number": "must be finite. Give a number.",
    "greater_than": "must be above {gt:g}. Raise it.",
    "greater_than_equal": "must be at least {ge:g}. Raise it.",
    "less_than": "must be below {lt:g}. Lower it.",
    "less_than_equal": "must be at most {le:g}. Lower it.",
    "string_too_long": "is over {max_length} characters. Shorten it.",
}


def explain(error: ValidationError, schema: type[BaseModel], prefix: Sequence[str] = ()) -> Iterator[Mistake]:
    for details in error.errors():
        parts = [*prefix, *(str(part) for part in details["loc"] if part != "[key]")]
        key = ".".join(parts)
        yield Mistake(key, _wording(details, key, table_at(schema, details["loc"][:-1])))


def _wording(details: ErrorDetails, key: str, table: type[BaseModel] | None) -> str:
    kind, context, value = details["type"], details.get("ctx", {}), details["input"]
    name = str(details["loc"][-1]) if details["loc"] else ""
    field = table.model_fields.get(name) if table else None
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return f"is not a known key. {suggest(name, table.model_fields if table else ())}"
    if kind == "missing":
        if field and (choices := choices_in(field.annotation)):
            return f"is missing. Add it, with one of: {', '.join(choices)}."
        return f"is missing. Add it. {field.description or '' if field else ''}".rstrip()
    if kind == "literal_error":
        return (
            f"({value!r}) is not a known choice. {suggest(str(value), choices_in(field.annotation) if field else ())}"
        )
    if kind in ("dict_type", "model_type"):
        return f"must be a table. Write it as [{key}] with its keys below."
    if kind in ("too_short", "string_too_short"):
        return "is empty. Fill it in."
    return f"({value!r:.60}) " + (_REMEDIES[kind].format(**context) if kind in _REMEDIES else f"{details['msg']}.")


def choices_in(annotation: Any) -> list[str]:
    return [word for arg in get_args(annotation) for word in ([arg] if isinstance(arg, str) else choices_in(arg))]


def table_in(annotation: Any) -> type[BaseModel] | None:
    """The schema inside an annotation such as `Input | None` or `dict[str, Input]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def table_at(schema: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel] | None:
    table: type[BaseModel] | None = schema
    parts = iter(location)
    for part in parts:
        if table is None or (field := table.model_fields.get(str(part))) is None:
            return None
        if getattr(field.annotation, "__origin__", None) is dict:
            next(parts, None)
        table = table_in(field.annotation)
    return table
