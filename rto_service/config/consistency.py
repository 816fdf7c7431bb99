"""Checks that span several keys.

They read the raw tables and pass over what is mistyped, so that they are reported together with the schema's errors.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Any

from rto_service.config.explain import choices_in
from rto_service.config.expressions import Expression, parse_balance, parse_condition, parse_constraint, parse_formula
from rto_service.config.settings import OpcUa, SteadyState
from rto_service.config.values import parse_address, parse_duration, parse_node
from rto_service.errors import Mistake
from rto_service.text import duration, suggest

Tables = Mapping[str, Any]

GROUPS = ("inputs", "outputs", "disturbances", "prices", "signals", "parameters")
MIN_WINDOW_SAMPLES = 4


def inconsistencies(raw: Tables, *, online: bool) -> Iterator[Mistake]:
    yield from _names(raw)
    yield from _ranges(raw)
    yield from _expressions(raw)
    yield from _twins(raw)
    yield from _structure(raw)
    yield from _switching(raw)
    yield from _analysers(raw)
    yield from _balances(raw)
    yield from _model(raw)
    yield from _web(table(raw, "web"))
    yield from security_mistakes(table(raw, "opcua"))
    if (link := table(raw, "opcua")) and link.get("standby_url", "") == link.get("url"):
        yield Mistake("opcua.standby_url", "is the same as url. Give the partner's address, or remove it.")
    yield from _window(raw)
    yield from _setpoints(raw)
    yield from _shared_tags(raw)
    for name, price in _entries(raw, "prices"):
        if "value" not in price and "node" not in price:
            yield Mistake(f"prices.{name}", "has neither value nor node. Give one of them.")
    if online:
        yield from _link(raw)


def table(raw: Tables, key: str) -> Tables:
    value = raw.get(key)
    return value if isinstance(value, dict) else {}


def _entries(raw: Tables, group: str) -> Iterator[tuple[str, Tables]]:
    return ((name, entry) for name, entry in table(raw, group).items() if isinstance(entry, dict))


def _names(raw: Tables) -> Iterator[Mistake]:
    seen: dict[str, str] = {}
    for group in GROUPS:
        for name in table(raw, group):
            if seen.setdefault(name, group) != group:
                yield Mistake(f"{group}.{name}", f"has the same name as {seen[name]}.{name}. Rename one.")


def _ranges(raw: Tables) -> Iterator[Mistake]:
    for group in (*GROUPS, "model.unknowns"):
        for name, entry in _entries(raw if group in GROUPS else table(raw, "model"), group.removeprefix("model.")):
            for low_key, high_key in (("min", "max"), ("valid_min", "valid_max")):
                low, high = entry.get(low_key), entry.get(high_key)
                if not (isinstance(low, int | float) and isinstance(high, int | float)):
                    continue
                key = f"{group}.{name}.{low_key}"
                if low > high:
                    yield Mistake(key, f"({low}) is above {high_key} ({high}). Swap them or correct one.")
                elif low == high:
                    yield Mistake(key, f"({low}) equals {high_key}, which leaves no range. Correct one.")


def unknown_names(key: str, text: Any, parse: Callable[[str], Expression], known: list[str]) -> Iterator[Mistake]:
    if isinstance(text, str):
        with suppress(ValueError):
            for name in sorted(parse(text).names.difference(known)):
                yield Mistake(key, f"uses {name}, which is not defined. {suggest(name, known)}")


def _expressions(raw: Tables) -> Iterator[Mistake]:
    twins = {name for group in GROUPS for name, entry in _entries(raw, group) if "twin_of" in entry}
    known = [name for group in GROUPS for name in table(raw, group) if name not in twins]
    senses = [sense for sense in ("maximize", "minimize") if sense in table(raw, "objective")]
    if isinstance(raw.get("objective"), dict) and len(senses) != 1:
        yield Mistake("objective", "needs exactly one of maximize and minimize. Give one expression.")
    counted = [*known, *table(raw, "machines")]
    for sense in senses:
        yield from _averaged_names(raw, f"objective.{sense}", raw["objective"][sense], parse_formula, counted)
    for name, entry in table(raw, "constraints").items():
        key, text = (f"{name}.rule", entry.get("rule")) if isinstance(entry, dict) else (name, entry)
        yield from _averaged_names(raw, f"constraints.{key}", text, parse_constraint, counted)
        yield from _unmeetable(raw, f"constraints.{key}", text)
    for name, entry in _entries(raw, "constraints"):
        if "enabled_when" in entry and "enabled" not in entry:
            yield Mistake(f"constraints.{name}.enabled_when", "has no tag to apply to. Add enabled, or remove it.")
    for name, entry in _entries(raw, "machines"):
        for key in ("running", "available"):
            yield from unknown_names(f"machines.{name}.{key}", entry.get(key), parse_condition, known)
    for name, entry in _entries(raw, "grades"):
        yield from unknown_names(f"grades.{name}.when", entry.get("when"), parse_condition, known)
    for name, text in table(raw, "conditions").items():
        yield from unknown_names(f"conditions.{name}", text, parse_condition, [*known, *twins])


def _unmeetable(raw: Tables, key: str, text: Any) -> Iterator[Mistake]:
    with suppress(ValueError):
        rule = parse_constraint(str(text))
        if rule.equality and rule.names.isdisjoint(
            [*table(raw, "inputs"), *table(raw, "outputs"), *table(raw, "machines")]
        ):
            yield Mistake(key, "has no input or output in it, so no move could meet it. Put it under [conditions].")


def _listed(entry: Tables, key: str) -> list[str]:
    given = entry.get(key)
    return [name for name in given if isinstance(name, str)] if isinstance(given, list) else []


def _structure(raw: Tables) -> Iterator[Mistake]:
    causes = [*table(raw, "inputs"), *table(raw, "disturbances")]
    for name, entry in _entries(raw, "outputs"):
        for cause in (cause for cause in _listed(entry, "depends_on") if cause not in causes):
            text = f"names {cause}, which is not an input or a disturbance. {suggest(cause, causes)}"
            yield Mistake(f"outputs.{name}.depends_on", text)
    variables, owners = [*causes, *table(raw, "outputs")], dict[str, str]()
    for name, entry in _entries(raw, "machines"):
        key = f"machines.{name}.members"
        for member in _listed(entry, "members"):
            if member not in variables:
                text = f"names {member}, which is not an input, an output or a disturbance."
                yield Mistake(key, f"{text} {suggest(member, variables)}")
            elif owners.setdefault(member, name) != name:
                yield Mistake(key, f"names {member}, which belongs to {owners[member]}. List it under one machine.")


def _switching(raw: Tables) -> Iterator[Mistake]:
    for name, entry in _entries(raw, "machines"):
        if "command" in entry and entry.get("switchable") is False:
            yield Mistake(f"machines.{name}.switchable", "is false, and command implies it. Remove one of the two.")


def _balances(raw: Tables) -> Iterator[Mistake]:
    """Any other name is unmeasured, so only one that differs from a tag's in its case is surely a slip."""
    known, declared, used = (
        [name for group in GROUPS for name in table(raw, group)],
        table(raw, "unmeasured"),
        set[str](),
    )
    folded = {name.casefold(): name for name in known}
    for key, text in table(raw, "balances").items():
        with suppress(ValueError):
            used |= (names := parse_balance(str(text)).names)
            for name in sorted(names - {*known, *declared}):
                if twin := folded.get(name.casefold()):
                    remedy = f"Did you mean {twin}? If it is not measured, list it under [unmeasured]."
                    yield Mistake(f"balances.{key}", f"uses {name}, which is not defined. {remedy}")
            for name in sorted(names & table(raw, "signals").keys()):
                yield Mistake(f"balances.{key}", f"uses the signal {name}, which is never averaged. Make it an output.")
    for name in declared:
        if name in known:
            yield Mistake(f"unmeasured.{name}", "is already defined. Rename one.")
        elif name not in used:
            yield Mistake(f"unmeasured.{name}", f"is in no balance. {suggest(name, used - {*known, *declared})}")


def _analysers(raw: Tables) -> Iterator[Mistake]:
    for name, entry in _entries(raw, "outputs"):
        for key in (key for key in ("delay", "sampled_at") if key in entry and "updates_every" not in entry):
            yield Mistake(f"outputs.{name}.{key}", "goes with updates_every. Add the usual time between results.")


def _averaged_names(
    raw: Tables, key: str, text: Any, parse: Callable[[str], Expression], known: list[str]
) -> Iterator[Mistake]:
    yield from unknown_names(key, text, parse, known)
    with suppress(ValueError):
        for name in sorted(parse(str(text)).names & table(raw, "signals").keys()):
            yield Mistake(key, f"uses the signal {name}, which only conditions may. Make it a disturbance or a price.")


def _model(raw: Tables) -> Iterator[Mistake]:
    model = table(raw, "model")
    written = not model.keys().isdisjoint(("equations", "unknowns", "balances"))
    if isinstance(raw.get("model"), dict) and written + ("python" in model) + ("fmu" in model) != 1:
        yield Mistake("model", "needs exactly one of python, fmu and equations. Give one, or remove the table.")
    names = [name for group in GROUPS for name in table(raw, group)]
    for name in table(model, "fmu_names").keys() - names:
        yield Mistake(f"model.fmu_names.{name}", f"is not a name in this file. {suggest(name, names)}")
    if written:
        yield from _equations(raw, *(table(model, key) for key in ("equations", "unknowns", "balances")))


def _equations(raw: Tables, equations: Tables, unknowns: Tables, balances: Tables) -> Iterator[Mistake]:
    given = [name for group in ("inputs", "disturbances", "parameters") for name in table(raw, group)]
    known = [*given, *unknowns, *equations]
    for group, entries, parse in (("equations", equations, parse_formula), ("balances", balances, parse_balance)):
        for name, text in entries.items():
            yield from unknown_names(f"model.{group}.{name}", text, parse, known)
    for name in (name for name in {*unknowns, *equations} if known.count(name) > 1 or name in table(raw, "prices")):
        yield Mistake(
            f"model.{'equations' if name in equations else 'unknowns'}.{name}", "is already defined. Rename one."
        )
    for name, entry in _entries(raw, "outputs"):
        if name not in known and "twin_of" not in entry:
            yield Mistake(f"outputs.{name}", "is not given by the model. Add it to model.equations or model.unknowns.")
    if len(unknowns) != len(balances):
        yield Mistake(
            "model.balances", f"has {len(balances)} equations for {len(unknowns)} unknowns. Give one for each."
        )
    try:
        TopologicalSorter({name: parse_formula(str(text)).names for name, text in equations.items()}).prepare()
    except CycleError as cycle:
        yield Mistake(
            "model.equations",
            f"go round in a circle: {' -> '.join(cycle.args[1])}. Make one an unknown with a balance.",
        )
    except ValueError:
        pass  # the schema reports it


def _twins(raw: Tables) -> Iterator[Mistake]:
    for group in ("inputs", "outputs"):
        free = {name: entry for name, entry in _entries(raw, group) if "twin_of" not in entry}
        for name, entry in _entries(raw, group):
            if not isinstance(first := entry.get("twin_of"), str):
                continue
            if (original := free.pop(first, None)) is None:
                text = f"({first!r}) is not one of the {group} without a twin. {suggest(first, free)}"
                yield Mistake(f"{group}.{name}.twin_of", text)
            elif any(entry.get(key) != original.get(key) for key in ("min", "max")):
                yield Mistake(f"{group}.{name}", f"has another range than its twin {first}. Make them equal.")


def security_mistakes(opcua: Tables) -> Iterator[Mistake]:
    pairs = ("certificate", "private_key"), ("user", "password"), ("user_certificate", "user_private_key")
    if opcua.get("security") == "none":
        for key in (*chain(*pairs), "security_mode", "server_certificate", "standby_certificate", "trusted"):
            if key in opcua:
                risk = (
                    "the server is not authenticated, so a login could be stolen"
                    if key in pairs[1]
                    else "it has no effect"
                )
                yield Mistake(
                    f"opcua.{key}", f'is given, but with security = "none" {risk}. Choose a policy, or remove it.'
                )
    elif opcua.get("security") in choices_in(OpcUa.model_fields["security"].annotation):
        for pair in pairs:
            for key in pair:
                if key not in opcua and (pair is pairs[0] or not opcua.keys().isdisjoint(pair)):
                    remedy = "`rto cert create` makes both" if pair is pairs[0] else "Give both"
                    yield Mistake(f"opcua.{key}", f"is missing, and {' and '.join(pair)} go together. {remedy}.")
        if ("server_certificate" in opcua) == ("trusted" in opcua):
            yield Mistake(
                "opcua", "needs one of server_certificate and trusted. `rto cert show URL --save` gets the first."
            )
        if "standby_certificate" in opcua and not opcua.keys() >= {"standby_url", "server_certificate"}:
            yield Mistake(
                "opcua.standby_certificate", "goes with standby_url and server_certificate. Give those, or remove it."
            )
        if "user" in opcua and "user_certificate" in opcua:
            yield Mistake("opcua", "has two logins. Keep either user or user_certificate.")


def _web(web: Tables) -> Iterator[Mistake]:
    with suppress(ValueError):
        if not parse_address(str(web.get("listen"))).loopback and web.keys().isdisjoint(("password", "token")):
            yield Mistake(
                "web.listen", "is open to the network. Add web.password or web.token, or listen on 127.0.0.1."
            )


def _sample_period(raw: Tables) -> float:
    return parse_duration(table(raw, "opcua").get("sample_period", OpcUa.model_fields["sample_period"].default))


def _window(raw: Tables) -> Iterator[Mistake]:
    if "opcua" not in raw:
        return
    with suppress(ValueError):
        period = _sample_period(raw)
        window = parse_duration(table(raw, "steady_state").get("window", SteadyState().window))
        if 0 < window < MIN_WINDOW_SAMPLES * period * 0.999:
            yield Mistake(
                "steady_state.window",
                f"({duration(window)}) holds fewer than {MIN_WINDOW_SAMPLES} samples of {duration(period)}. "
                "Lengthen it or shorten opcua.sample_period: 30 to 100 samples work well.",
            )


def _setpoints(raw: Tables) -> Iterator[Mistake]:
    for name, entry in _entries(raw, "inputs"):
        for role in ("enabled", "remote"):
            if f"{role}_when" in entry and role not in entry:
                yield Mistake(f"inputs.{name}.{role}_when", f"has no tag to apply to. Add {role}, or remove it.")
        with suppress(ValueError, KeyError):
            if (refresh := parse_duration(entry["refresh"])) < (period := _sample_period(raw)) and "opcua" in raw:
                yield Mistake(
                    f"inputs.{name}.refresh",
                    f"({duration(refresh)}) is shorter than opcua.sample_period ({duration(period)}), and every write "
                    "rests on a new sample. Shorten the sample period.",
                )
        with suppress(TypeError, KeyError):
            if entry["resolution"] > (step := entry.get("max_step") or (entry["max"] - entry["min"]) / 4) > 0:
                yield Mistake(
                    f"inputs.{name}.resolution",
                    f"is above max_step ({step:g}), so it could never move. Raise max_step.",
                )


def _shared_tags(raw: Tables) -> Iterator[Mistake]:
    """A tag that the service writes must have no other use: advice sent to a setpoint would move the plant."""
    written = {f"handshake.{key}": given for key, given in table(raw, "handshake").items()}
    for name, entry in _entries(raw, "inputs"):
        written |= {f"inputs.{name}.node": entry, f"inputs.{name}.advice": entry.get("advice")}
    written |= {f"machines.{name}.command": entry.get("command") for name, entry in _entries(raw, "machines")}
    read = {f"{group}.{name}.node": entry for group in GROUPS[1:] for name, entry in _entries(raw, group)}
    owners: dict[object, str] = {}
    for key, given in (written | read).items():
        part = given if isinstance(given, dict) else {"node": given}
        with suppress(ValueError):
            place = parse_node(str(part.get("node"))), str(part.get("index")), str(part.get("field"))
            if place in owners:
                yield Mistake(key, f"is the same tag as {owners[place]}. Give each a tag of its own.")
            elif key in written:
                owners[place] = key


def missing_url(opcua: Tables) -> Iterator[Mistake]:
    if "url" not in opcua:
        yield Mistake("opcua.url", 'is missing. Add the server\'s address, like "opc.tcp://dcs.example:4840".')


def _link(raw: Tables) -> Iterator[Mistake]:
    if "opcua" not in raw:
        yield Mistake("opcua", "is missing. Add an [opcua] table with the server's url and security.")
    else:
        yield from missing_url(table(raw, "opcua"))
    for group in ("inputs", "outputs", "disturbances", "signals"):
        for name, entry in _entries(raw, group):
            if "node" not in entry:
                yield Mistake(f"{group}.{name}.node", 'is missing. Add its tag, like "nsu=urn:plant;s=FIC102.SP".')
