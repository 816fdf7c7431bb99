"""What the falls at one limit teach about where its cliff lies."""

import pytest
from rigs.small_unit import write_unit

from rto_service import load_config
from rto_service.records import HoldKind
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.recovery.cliffs import Cliff, Edge, ExclusionBounds


def knowing(folder, *edges, feed=None, **known):
    config, alarms = load_config(write_unit(folder)), Alarms()
    cliff = Cliff(rule=config.rules["capacity"], edges=list(edges), **known)
    monitor = ConstraintMonitor(config, alarms, {}, {}, {})
    monitor.circumstances.now = {"feed": feed} if feed else {}
    return ExclusionBounds(config, monitor, alarms, {"capacity": cliff})


@pytest.mark.parametrize(("feed", "kind"), [(1.01, HoldKind.PROVEN_CLIFF), (0.85, HoldKind.CLIFF)])
def test_the_pause_after_a_fall_keeps_a_relief_move_back_only_under_the_same_disturbances(tmp_path, feed, kind):
    edge = Edge(input="x", safe=2.0, unsafe=4.0, creep=0.25)
    cliffs = knowing(tmp_path, edge, feed=feed, falls=2, pause=4, circumstances={"feed": 1.0})
    assert [hold.kind for hold in cliffs.holds({"x": 2.0, "z": 160.0})] == [kind]


def test_a_fall_short_of_the_known_cause_is_not_laid_to_a_bystander(tmp_path):
    cause = Edge(input="x", safe=2.5, unsafe=2.75, creep=0.25, confirmed=True)
    cliffs = knowing(tmp_path, cause, Edge(input="z", safe=160.0, unsafe=160.2, creep=0.1), falls=2)
    cliffs.fell("capacity", {"x": 2.0, "z": 160.0}, {"x": 2.5, "z": 160.1})
    cliffs.observed(now := {"x": 2.0, "z": 160.1}, improved=False)
    assert [(hold.input, hold.high) for hold in cliffs.holds(now)] == [("x", 2.0)]


def test_a_cause_that_had_no_part_in_a_later_fall_does_not_clear_the_cliff(tmp_path):
    cliffs = knowing(tmp_path, Edge(input="x", safe=2.5, unsafe=2.75, creep=0.25, confirmed=True), falls=2)
    cliffs.fell("capacity", {"x": 2.5, "z": 140.0}, {"x": 2.5, "z": 160.0})
    cliffs.observed(now := {"x": 4.0, "z": 140.0}, improved=False)
    assert [(hold.input, hold.high) for hold in cliffs.holds(now)] == [("z", 140.0)]


def test_falls_in_quick_succession_do_not_each_double_the_pause(tmp_path):
    cliffs = knowing(tmp_path, Edge(input="x", safe=2.0, unsafe=4.0, creep=0.25), falls=1, pause=2)
    for end in (3.0, 2.5, 2.25):
        cliffs.by_limit["capacity"].age = 1
        cliffs.fell("capacity", {"x": 2.0, "z": 160.0}, {"x": end, "z": 160.0})
    assert cliffs.by_limit["capacity"].pause == 2 + 3
