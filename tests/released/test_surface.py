"""The keys, flags, routes, JSON fields, metrics and Python names that users may rely on."""

import inspect
import json
import re
import time
from contextlib import closing
from importlib import import_module
from pathlib import Path

import numpy as np
import typer
from rigs.lock_step import rig
from rigs.small_unit import HANDSHAKE, HOUR, using

import plant_sims.cli
import rto_service
import rto_service.cli
from plant_sims.plants import PLANTS
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.replay.replay import replay
from rto_service.config.explain import table_in
from rto_service.config.schema import UnitConfig
from rto_service.config.settings import Web
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.monitoring.live import Live
from rto_service.monitoring.summary import summary
from rto_service.monitoring.trends import curves, history
from rto_service.monitoring.web.access import Access
from rto_service.monitoring.web.metrics import metrics
from rto_service.monitoring.web.server import Site
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.optimizer.estimators import ESTIMATORS, estimator_class
from rto_service.records import Event, Iteration, ReadBack

LIST = Path(__file__).with_name("surface.txt")
USERS_NAMES = {"x", "z", "profit", "load", "feed", "limit", "capacity", "loss"}
HOMES = {
    "ConfigError": "errors",
    "Optimizer": "optimizer",
    "Proposal": "records",
    "Service": "service.service",
    "load_config": "unit_file",
}


def keys(schema=UnitConfig, path=""):
    for key, field in schema.model_fields.items():
        yield f"key {path}{key}"
        if table := table_in(field.annotation):
            yield from keys(table, f"{path}{key}.{'*.' * (getattr(field.annotation, '__origin__', None) is dict)}")


def estimators():
    for name in ESTIMATORS:
        yield f"estimator {name}"
        yield from (f"estimator {name} {key}" for key in estimator_class(name).Settings.model_fields)


def flags(command, path):
    yield f"command {path}"
    yield from (f"command {path} {flag}" for part in command.params for flag in part.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def python_names():
    for name in rto_service.__all__:
        assert getattr(import_module(f"rto_service.{HOMES[name]}"), name) is getattr(rto_service, name)
        yield f"python rto_service.{HOMES[name]}.{name}".replace(".service.service", "")
    for kind in (rto_service.Optimizer, rto_service.Service):
        for name in ("__init__", *(name for name in vars(kind) if not name.startswith("_"))):
            yield (method := f"python {kind.__name__}.{name}")
            if callable(member := getattr(kind, name)):
                for place, one in enumerate(list(inspect.signature(member).parameters.values())[1:]):
                    yield f"{method} {one.name}" + f" at {place}" * (one.kind is not one.KEYWORD_ONLY)
    yield from (f"python Proposal.{name}" for name in rto_service.Proposal.model_fields)


def fields(value, path):
    yield path
    if isinstance(value, dict):
        for key, inner in value.items() if not path.endswith("skipped") else ():
            yield from fields(inner, f"{path}.{'*' if key in USERS_NAMES else key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, path)


def journal_of(subject, folder):
    """One iteration with its move, stored as the daemon would."""
    optimizer, observation = AccountedOptimizer(subject.config), subject.observations[0]
    optimizer.observe(**observation.model_dump())
    proposal, benefit, now = optimizer.propose(), optimizer.benefit(), time.time()
    shown = {"observation": observation, "proposal": proposal, "benefit": benefit, "margins": {"capacity": 1.0}}
    with closing(Journal(folder)) as journal:
        journal.add_iteration(Iteration(time=now, window=1.0, mode="closed-loop", objective=1.0, **shown), None)
        write = journal.add_intent(now, subject.moves[0])
        journal.set_results(write, {"x": ReadBack(result="applied", status="Good", value=1.0)})
        journal.add_events([(now, Event(level="info", kind="start", text=""))])
        drawn = [curve.model_dump() for curve in optimizer.curves(proposal, lambda: True)]
        journal.set_state("curves", {"time": now, "inputs": drawn})
    return Reader(folder)


def outputs(folder):
    subject = rig(folder, using("gaussian-process"), extra=HANDSHAKE + '[balances]\nheat = "load = x + loss"\n')
    subject.run(HOUR, until=lambda: subject.results)
    subject.supervisor.alarms.set("link", "", "alarm", "")
    with journal_of(subject, folder / "state") as reader:
        status = summary(Live.of(subject.supervisor, time.time()).data(), reader)
        yield from fields(status, "json status")
        past = history(reader, 0.0, time.time(), ["x"])
        yield from fields(past | {"iterations": []}, "json history")
        yield from fields(past["iterations"], "json iteration")
        yield from fields(curves(reader, ["x"]), "json curves")
    yield from (f"metric {name}" for name in re.findall(r"# TYPE (\w+)", metrics(status).decode()))
    routes = Site(Access(Web()), folder, lambda: None).application().router.resources()
    yield from (f"route {route.canonical}" for route in routes)

    noise = 0.01 * np.random.default_rng(0).normal(size=(300, 2))
    rows = [f"{10 * row},2,120,1,{63 + one + row // 200},{8 + other}" for row, (one, other) in enumerate(noise)]
    (folder / "export.csv").write_text("\n".join(["seconds,x,z,feed,profit,load", *rows]))
    yield from fields(json.loads(json.dumps(replay(subject.config, folder / "export.csv", Options()))), "json replay")


def test_nothing_that_was_released_has_gone_and_nothing_is_added_unawares(tmp_path):
    commands = {"rto": rto_service.cli.app, "rto-sim": plant_sims.cli.app}
    present = {*keys(), *estimators(), *python_names(), *outputs(tmp_path), *(f"plant {name}" for name in PLANTS)}
    present |= {line for name, app in commands.items() for line in flags(typer.main.get_command(app), name)}
    promised = set(LIST.read_text(encoding="utf-8").splitlines())
    assert not (gone := sorted(promised - present)), "Users rely on these:\n" + "\n".join(gone)
    assert not (new := sorted(present - promised)), f"If these are to stay, add them to {LIST.name}:\n" + "\n".join(new)
