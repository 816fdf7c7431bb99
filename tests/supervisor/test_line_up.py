"""Starting and stopping machines."""

from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs.boilers import LOADS, limit
from rigs.lock_step import Rig, spoil
from rigs.small_unit import HANDSHAKE, HOUR
from rigs.switching import NAMES, TIMES, Boilers, fuel, plant

from plant_sims.bench.changeovers import generated
from plant_sims.restless.traits import CALM
from rto_service import Service
from rto_service.config.tags import REQUEST
from rto_service.monitoring.live import Live
from rto_service.records import MoveKind, Proposal
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.writing import guard

LONG_REST = TIMES.replace('min_off = "10min"', 'min_off = "2h"')


def failing(request):
    return Proposal(inputs=request.observation.inputs, purpose="hold", outcome="model-failed", reason="No move.")


def test_a_machine_that_is_not_needed_is_unloaded_and_stopped_and_the_others_take_its_load(tmp_path):
    subject, misses = Boilers(tmp_path), []
    while subject.time < HOUR:
        subject.step()
        misses.append(subject.delivered - 150)
    assert subject.commands == [("B3.command", 0.0)] and subject.running == ["B1", "B2"]
    assert subject.dcs.process.setpoints["s3"] == pytest.approx(10, abs=2)
    assert max(map(abs, misses)) < 0.01
    assert all(abs(to - move.before[name]) <= 22.5001 for move in subject.moves for name, to in move.setpoints.items())
    assert [event.text for event in subject.events if event.level != "info"] == []
    assert subject.results[[move.errand for move in subject.moves].index("command")] == {"B3.command": "applied"}


def test_advice_names_its_saving_stands_still_and_is_done_when_followed(tmp_path):
    subject = Boilers(tmp_path, commanded=False)
    subject.run(HOUR)
    advice = Live.of(subject.supervisor, 0.0).data()["line_up_advice"]
    # At equal loads, three boilers burn 44 + 150 + 30, and two burn 24 + 150 + 45.
    assert advice["stop"] == ["B3"] and abs(advice["saving"] - 5) < max(3 * advice["saving_uncertainty"], 0.3)
    assert advice["text"].startswith("Stop B3: saves ") and advice["text"].endswith(" $/h.")
    assert advice["text"] in subject.supervisor.status
    assert subject.texts("line-up").count("Stop") == 1 and subject.running == list(NAMES)
    subject.dcs.machines["B3"].begin(subject.time, starts=False)
    subject.run(100)
    assert subject.supervisor.line_up.adviser.advice.state == "done" and "Stop" not in subject.supervisor.status
    assert {move.errand for move in subject.moves} == {MoveKind.PROPOSAL}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (lambda subject: subject.lose_link("gone"), "the link was lost"),
        (lambda subject: subject.ask_for(230.0), "it is no longer the best line-up"),
        (lambda subject: subject.dcs.machines["B1"].trip(subject.time), "a machine was taken in or out of service"),
    ],
)
def test_advice_lapses_and_then_names_no_machine(tmp_path, event, cause):
    subject = Boilers(tmp_path, mode="advisory")
    subject.run(HOUR, until=lambda: subject.texts("line-up"))
    event(subject)
    subject.run(1000, until=lambda: "lapsed" in subject.texts("line-up"))
    advice = Live.of(subject.supervisor, 0.0).data()["line_up_advice"]
    assert (advice["state"], advice["cause"], advice["text"], advice["stop"]) == ("lapsed", cause, None, [])
    assert subject.moves == []


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solve", [None, failing], ids=["learnt", "without the optimiser"])
def test_a_trip_adds_a_machine_without_waiting_for_steady_state(tmp_path, solve):
    subject = Boilers(tmp_path, stopped=["B3"], solve=solve, demand=120.0)
    subject.run(450)
    subject.dcs.machines["B1"].trip(subject.time)
    subject.run(80)
    assert sorted(subject.commands) == [("B1.command", 0.0), ("B3.command", 1.0)]
    subject.run(80)
    assert subject.running == ["B2", "B3"] and subject.delivered > 110


def test_a_machine_that_does_not_start_is_alarmed_left_out_and_replaced(tmp_path):
    subject = Boilers(tmp_path, stopped=["B2", "B3"], demand=90.0)
    subject.dcs.machines["B2"].jammed = True
    subject.ask_for(120.0)
    subject.run(400)
    assert subject.commands == [("B2.command", 1.0), ("B2.command", 0.0), ("B3.command", 1.0)]
    assert "B2 did not start within 3 min" in subject.texts("machine") and subject.running == ["B1", "B3"]
    subject.restart()
    subject.run(1500)
    assert len(subject.commands) == 3 and subject.supervisor.alarms.subjects("machine") == ["B2"]
    for fault in (1.0, 0.0):  # an operator resets it
        subject.dcs.write("fault2", fault)
        subject.run(30)
    assert subject.supervisor.alarms.subjects("machine") == []


@pytest.mark.slow
def test_a_failed_machine_is_tried_again_when_nothing_else_can_meet_the_demand(tmp_path):
    subject = Boilers(tmp_path, stopped=["B3"], demand=190.0)
    subject.dcs.machines["B3"].jammed = True
    subject.ask_for(220.0)
    subject.run(600)
    assert "cannot meet steam, and no other may be started" in subject.texts("capacity")
    subject.dcs.machines["B3"].jammed = False
    subject.run(HOUR + 300)
    assert subject.running == list(NAMES) and subject.supervisor.alarms.subjects("capacity") == []


@pytest.mark.slow
def test_a_machine_that_does_not_stop_is_alarmed_and_its_command_is_put_back(tmp_path):
    subject = Boilers(tmp_path)
    subject.dcs.machines["B3"].jammed = True
    subject.run(2 * HOUR, until=lambda: subject.texts("machine"))
    subject.run(60)
    assert "B3 did not stop within 10 min" in subject.texts("machine")
    assert subject.commands == [("B3.command", 0.0), ("B3.command", 1.0)] and subject.delivered == pytest.approx(150)


def test_a_command_that_is_refused_costs_that_machine_and_not_closed_loop(tmp_path):
    subject = Boilers(tmp_path, stopped=["B2", "B3"], demand=90.0)
    subject.dcs.refusing.add("B2.command")
    subject.ask_for(120.0)
    subject.run(200)
    assert "B2 did not take its command" in subject.texts("machine") and subject.running == ["B1", "B3"]
    assert subject.supervisor.mode == "closed-loop"


@pytest.mark.slow
def test_an_operators_stop_stands_for_the_least_rest_even_across_a_restart(tmp_path):
    subject = Boilers(tmp_path, keys=LONG_REST, demand=210.0)
    subject.run(300)
    subject.dcs.machines["B2"].begin(subject.time, starts=False)
    subject.run(600)
    subject.restart()
    subject.run(3 * HOUR, until=lambda: "B2" in subject.running)
    (stopped, _), (started, _) = subject.dcs.machines["B2"].changes
    assert 2 * HOUR <= started - stopped < 2 * HOUR + 200


@pytest.mark.slow
def test_an_operators_start_stands_for_the_least_run(tmp_path):
    subject = Boilers(tmp_path, stopped=["B3"], keys=TIMES.replace('min_run = "10min"', 'min_run = "90min"'))
    subject.run(2 * HOUR)
    subject.dcs.machines["B3"].begin(subject.time, starts=True)
    subject.run(3 * HOUR, until=lambda: len(subject.dcs.machines["B3"].changes) == 2)
    (started, _), (stopped, _) = subject.dcs.machines["B3"].changes
    assert 1.5 * HOUR <= stopped - started < 2 * HOUR


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["shed", "link", "stop"])
def test_nothing_that_befalls_the_service_stops_a_machine(tmp_path, mishap):
    subject = Boilers(tmp_path, extra=HANDSHAKE)
    subject.run(HOUR, until=lambda: subject.texts("line-up"))
    if mishap == "shed":
        subject.dcs.values[REQUEST] = 1
        subject.run(HOUR)
    elif mishap == "link":
        subject.lose_link("gone")
    else:
        subject.service.close()
    subject.dcs.advance(subject.time + HOUR)
    assert subject.commands == [] and subject.running == list(NAMES)


@pytest.mark.slow
def test_a_reserve_keeps_a_machine_running(tmp_path):
    subject = Boilers(tmp_path, extra=limit("reserve", "100 * (B1 + B2 + B3) >= 1.4 * demand"))
    subject.run(HOUR)
    assert subject.commands == []
    subject.ask_for(120.0)
    subject.run(2 * HOUR, until=lambda: subject.commands)
    assert subject.commands == [("B3.command", 0.0)]


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "running"), [(1, ["B1", "B2"]), (500, ["B1", "B3"])])
def test_a_machine_that_was_never_seen_is_tried_if_its_start_pays_and_starts_before_the_stop(tmp_path, cost, running):
    subject = Boilers(tmp_path, stopped=["B2"], keys=TIMES + f"start_cost = {cost}\n")
    subject.run(2 * HOUR)
    assert subject.running == running
    if cost == 1:
        assert subject.commands == [("B2.command", 1.0), ("B3.command", 0.0)]
        assert "B2 has not been seen running yet" in subject.texts("line-up")


@pytest.mark.slow
def test_no_machine_is_stopped_if_a_limit_on_an_output_needs_it(tmp_path):
    subject = Boilers(tmp_path, extra=limit("flue", "f1 + f2 <= 180"))
    subject.run(1.5 * HOUR)
    burnt = fuel(subject.dcs.process.setpoints)
    assert "B3" in subject.running and "B3.command" not in dict(subject.commands)
    assert sum(burnt[f"f{name[1]}"] for name in subject.running if name != "B3") <= 180


def test_a_machine_takes_no_load_until_its_start_time_has_passed(tmp_path):
    subject = Boilers(tmp_path, stopped=["B3"], demand=190.0, keys=TIMES.replace("60s", "5min"))
    subject.ask_for(215.0)
    subject.run(200, until=lambda: subject.commands)
    subject.dcs.write("on3", 1.0)  # it shows as running at once
    subject.dcs.process.setpoints["s3"] = 0.0
    subject.run(270)
    assert subject.supervisor.scan.lineup.starting == ("B3",) and "B3 is being started" in subject.supervisor.status
    subject.run(60)
    assert subject.dcs.process.setpoints["s3"] >= 10 and subject.delivered == pytest.approx(215)


def test_a_machine_whose_state_cannot_be_read_is_not_commanded(tmp_path):
    subject = Boilers(tmp_path, stopped=["B3"], demand=190.0)
    subject.run(50)
    spoil(subject, "on1", status="BadSensorFailure")
    subject.ask_for(230.0)
    subject.run(300)
    assert subject.commands == []


@pytest.mark.parametrize(
    ("setpoints", "why"),
    [
        ({"B1.command": 0.0}, "B1 has not been unloaded"),
        ({"B3.command": 1.0}, "B3 is not available"),
        ({"B1.command": 1.0, "B2.command": 1.0}, "not the command of one machine"),
        ({"s1": 1.0}, "not the command of one machine"),
        ({"B1.command": 0.5}, "cannot be written"),
    ],
)
def test_the_guard_refuses_a_bad_command(tmp_path, setpoints, why):
    subject = Boilers(tmp_path, stopped=["B3"])
    subject.dcs.write("fault3", 1.0)
    subject.step()
    wish, scan = MoveRequest(setpoints=setpoints, reason="", errand="command"), subject.supervisor.scan
    with pytest.raises(guard.Refusal, match=why):
        guard.approve(
            subject.config, wish, scan=scan, time=scan.time, mode=subject.supervisor.mode, types=subject.types
        )


EVENTS = st.sampled_from([40.0, 110.0, 190.0, 260.0, "restart", *NAMES])


@pytest.mark.slow
@settings(max_examples=5, phases=["generate"])
@given(st.lists(st.tuples(EVENTS, st.sampled_from([40, 300, 1200])), min_size=6, max_size=6))
def test_whatever_happens_the_service_cuts_no_run_or_rest_short(tmp_path_factory, events):
    subject, by_hand = Boilers(tmp_path_factory.mktemp("unit")), set()
    subject.step()
    for event, seconds in events:
        if event == "restart":
            subject.restart()
        elif event in NAMES:
            subject.dcs.write(f"on{event[1]}", float(event not in subject.running))
            by_hand.add((subject.dcs.process.time, event))
        else:
            subject.ask_for(event)
        subject.run(seconds)
    for name, machine in subject.dcs.machines.items():
        ours = [(earlier, time) for (earlier, _), (time, _) in pairwise(machine.changes) if (time, name) not in by_hand]
        assert all(time - earlier >= 600 for earlier, time in ours)
    assert all(10 <= to <= 100 for move in subject.moves for name, to in move.setpoints.items() if name in LOADS)


@pytest.mark.slow
def test_fifty_machines_are_decided_one_change_at_a_time_with_the_demand_met(tmp_path):
    subject = Rig(replace(generated(1, 50), traits=CALM))
    subject.run(4 * HOUR, until=lambda: sum(move.errand is MoveKind.COMMAND for move in subject.moves) == 2)
    assert [len(move.setpoints) for move in subject.moves if move.errand is MoveKind.COMMAND] == [1, 1]
    assert subject.texts("capacity") == subject.texts("machine") == ""


def test_a_users_program_gets_the_commands_among_its_writes(tmp_path):
    values = dict.fromkeys(LOADS, 50.0) | {"demand": 150.0}
    for n in "123":
        values |= {f"on{n}": 1, f"fault{n}": 0, f"B{n}.command": 1}
    with Service(plant(tmp_path).config, "closed-loop") as service:
        for time in range(0, HOUR, 10):
            values |= service.step(time, values | fuel(values))
            if not values["B3.command"]:
                values |= {"on3": 0}
    assert [values[f"{name}.command"] for name in NAMES] == [1, 1, 0]
    assert values["s1"] + values["s2"] == pytest.approx(150)


def test_rounding_takes_a_load_from_below_its_least_no_farther_than_max_step(tmp_path):
    subject = Boilers(tmp_path)
    for tenths in range(1, 10):
        subject.dcs.process.setpoints["s3"] = tenths / 10
        subject.step()
        scan, mode = subject.supervisor.scan, subject.supervisor.mode
        request = MoveRequest(setpoints={"s3": scan.values["s3"] + 22.5}, reason="")
        move = guard.approve(
            subject.config, request, scan=replace(scan, tracking=()), time=scan.time, mode=mode, types=subject.types
        )
        assert 22.49 < move.setpoints["s3"] - move.before["s3"] <= 22.5
