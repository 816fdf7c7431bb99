import math
from contextlib import closing

import pytest
from rigs.lock_step import rig, spoil, wishing
from rigs.small_unit import COMPANIONS, HANDSHAKE, HOUR, START, steady, under, write_unit

from rto_service import load_config
from rto_service.config.tags import HEARTBEAT, REQUEST, STATUS
from rto_service.journal.writer import Journal
from rto_service.records import Mode, Move, Proposal, Sample
from rto_service.supervisor.cycle.phases import Phase, Trigger, advance
from rto_service.supervisor.modes.handshake import SecondWriter


def test_closed_loop_climbs_to_the_optimum(tmp_path):
    subject = rig(tmp_path)
    subject.run(5 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 99.0
    assert all(set(results.values()) == {"applied"} for results in subject.results)
    assert subject.texts("operator-move") == ""


def test_advisory_never_moves_and_observes_each_window(tmp_path):
    subject = rig(tmp_path, COMPANIONS, extra=HANDSHAKE, mode=Mode.ADVISORY)
    subject.run(200 + 10 * 200 + 100)
    assert len(subject.observations) == 10
    assert subject.moves == [] and subject.dcs.process.setpoints == START
    assert subject.dcs.values[STATUS] == 1 and subject.dcs.values["x.advice"] > START["x"]


def test_it_waits_after_anyones_move_and_observes_what_the_plant_has(tmp_path):
    subject = rig(tmp_path, mode=Mode.ADVISORY)
    subject.run(350)
    subject.dcs.process.setpoints["x"] = 7.0
    subject.run(390)
    assert subject.observations == []
    subject.run(100)
    assert subject.observations[0].inputs == {"x": 7.0, "z": 120.0}
    assert "x was moved from 2 to 7" in subject.texts("operator-move")


def test_the_wait_counts_from_the_end_of_a_slow_read(tmp_path):
    subject = rig(tmp_path, mode=Mode.ADVISORY)
    subject.run(350)
    subject.dcs.process.setpoints["x"] = 7.0
    subject.supervisor.sampled(Sample(subject.time, subject.supervisor.sample.values | {"x": 7.0}, {}, took=200), {})
    subject.run(550)
    assert subject.observations == []
    subject.run(100)
    assert subject.observations


@pytest.mark.parametrize("wait", [30, 600])
def test_a_plant_that_changes_during_the_solve_is_not_moved(tmp_path, wait):
    subject = rig(tmp_path)
    subject.paused = True
    subject.run(HOUR, until=lambda: subject.pending)
    subject.dcs.process.disturbances["feed"] = 1.3
    subject.run(wait)
    subject.paused = False
    subject.run(20)
    assert subject.moves == []
    assert "The move was not made" in subject.texts("move-dropped")


@pytest.mark.parametrize(("value", "status"), [(1e6, "BadSensorFailure"), (1e6, "Uncertain"), (1e6, "Good")])
def test_bad_values_never_enter_an_observation(tmp_path, value, status):
    subject = rig(tmp_path, under("outputs.load", "valid_max = 50"), mode=Mode.ADVISORY)
    subject.run(300)
    spoil(subject, "load", value, status)
    subject.run(HOUR)
    assert subject.observations == []
    assert subject.supervisor.status.startswith("Waiting for good data: load")
    subject.dcs.spoil = lambda tag, true: (true, "Good")
    subject.run(300)
    assert subject.observations[0].outputs["load"] == pytest.approx(8.0, abs=0.02)


@pytest.mark.parametrize("wish", [math.nan, math.inf, 4.5, -0.5])
def test_the_guard_refuses_whatever_is_unsafe(tmp_path, wish):
    subject = rig(tmp_path, solve=wishing(x=wish, z=121.0))
    subject.run(HOUR)
    assert subject.moves == []
    assert "the guard refused it" in subject.texts("move-dropped")


def test_rounding_to_32_bits_cannot_cross_a_limit(tmp_path):
    subject = rig(tmp_path, ("max = 10.0", "max = 2.2"), solve=wishing(x=2.2))  # the nearest float is above 2.2
    subject.run(HOUR)
    assert [2.1999 < move.setpoints["x"] <= 2.2 for move in subject.moves] == [True]


def test_stale_data_stops_a_write_at_the_door(tmp_path):
    subject = rig(tmp_path)
    authorise = subject.supervisor.authorise
    subject.supervisor.authorise = lambda time, obstacle: authorise(time + 601, obstacle)
    subject.run(HOUR)
    assert subject.moves == []
    assert "old" in subject.texts("move-dropped")


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("answer", "kept", "result"),
    [("BadUserAccessDenied", None, "refused"), ("Good", None, "not-applied"), ("GoodClamped", 2.5, "altered")],
)
def test_a_write_that_goes_wrong_is_found_by_reading_back(tmp_path, answer, kept, result):
    subject = rig(tmp_path, extra=HANDSHAKE, solve=wishing(x=3.5, z=125.0))

    def on_write(name, value):
        if name == "x":
            subject.dcs.process.setpoints["x"] = kept or START["x"]
            return answer
        return None

    subject.dcs.on_write = on_write
    subject.run(2 * HOUR)
    assert subject.results[0] == {"x": result, "z": "applied"}
    assert sum(results.get("x", "applied") != "applied" for results in subject.results) == 3
    assert subject.supervisor.mode is Mode.ADVISORY
    assert "the write failed 3 times in a row" in subject.texts("shed")


def test_a_reverted_write_is_noticed(tmp_path):
    subject = rig(tmp_path, solve=wishing(x=3.0))
    subject.run(HOUR, until=lambda: subject.results)
    subject.dcs.process.setpoints["x"] = START["x"]
    subject.run(20)
    assert subject.results == [{"x": "applied"}, {"x": "reverted"}]


def after_an_unverified_intent(folder):
    with closing(Journal(folder / "state")) as journal:
        journal.add_intent(0.0, Move(before={"x": 2.0}, setpoints={"x": 3.0}, reason=""))
    return rig(folder, state_dir=folder / "state")


def test_an_intent_from_before_a_restart_is_read_back_and_not_sent_again(tmp_path):
    subject = after_an_unverified_intent(tmp_path)
    subject.run(100)
    assert (subject.results, subject.moves) == ([{"x": "not-applied"}], [])


def test_with_a_handshake_the_operator_rearms_after_a_shed(tmp_path):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.run(100)
    spoil(subject, "profit", status="BadSensorFailure")
    subject.run(150)
    assert subject.dcs.values[STATUS] == 2
    subject.run(100)
    subject.dcs.spoil = lambda tag, true: (true, "Good")
    subject.run(HOUR)
    assert (subject.dcs.values[STATUS], subject.moves) == (1, [])
    for request in (1, 2):
        subject.dcs.values[REQUEST] = request
        subject.run(500)
    assert subject.dcs.values[STATUS] == 2 and subject.moves


def test_without_a_handshake_it_resumes_by_itself(tmp_path):
    subject = rig(tmp_path)
    spoil(subject, "profit", status="BadSensorFailure")
    subject.run(HOUR)
    assert subject.supervisor.mode is Mode.ADVISORY
    subject.dcs.spoil = lambda tag, true: (true, "Good")
    subject.run(HOUR)
    assert subject.moves


def test_a_tag_that_is_not_critical_does_not_stop_the_service(tmp_path):
    subject = rig(tmp_path, under("disturbances.feed", "critical = false"), extra=HANDSHAKE)
    subject.run(100)
    spoil(subject, "feed", 9.0, "BadSensorFailure")
    subject.run(HOUR)
    assert len(subject.moves) > 5
    assert {observation.disturbances["feed"] for observation in subject.observations} == {1.0}


@pytest.mark.parametrize("name", ["disturbances.feed", "prices.limit"])
def test_one_that_is_missing_from_the_start_has_its_usual_value(tmp_path, name):
    node = ['node = "nsu=urn:test;s=LIMIT"'] * (name == "prices.limit")
    subject = rig(tmp_path, under(name, "critical = false", *node))
    spoil(subject, name.partition(".")[2], 9.0, "BadNodeIdUnknown")
    subject.run(HOUR)
    assert len(subject.moves) > 5
    assert (subject.observations[0].disturbances, subject.observations[0].prices) == ({"feed": 1.0}, {"limit": 14.0})


@pytest.mark.parametrize("request_code", [0, 1, 7])
def test_only_a_request_for_closed_loop_allows_a_move(tmp_path, request_code):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.dcs.values[REQUEST] = request_code
    subject.run(HOUR)
    assert subject.moves == []
    assert bool(subject.observations) == (request_code == 1) == bool(subject.dcs.values[STATUS])
    assert subject.dcs.values[HEARTBEAT] > 300


@pytest.mark.parametrize("how", ["switched off", "local", "crossed", "saturated"])
@pytest.mark.slow
def test_when_an_operator_takes_an_input_the_rest_go_on(tmp_path, how):
    subject = rig(tmp_path, COMPANIONS, extra=HANDSHAKE)
    dcs = subject.dcs
    dcs.values |= {"switched off": {"x.enabled": 0}, "crossed": {"x.operator_min": 6, "x.operator_max": 5}}.get(how, {})
    {"local": dcs.local, "saturated": dcs.process.stuck}.get(how, set()).add("x")
    subject.run(5 * HOUR)
    assert all(move.setpoints.get("x", 0) <= START["x"] for move in subject.moves)
    assert dcs.process.setpoints["z"] == pytest.approx(160, abs=8)


@pytest.mark.slow
def test_operator_limits_narrow_the_range(tmp_path):
    subject = rig(tmp_path, COMPANIONS)
    subject.dcs.values["x.operator_max"] = 3.0
    subject.run(3 * HOUR)
    assert max(move.setpoints.get("x", 0) for move in subject.moves) == pytest.approx(3.0)


def test_a_loop_must_reach_its_setpoint(tmp_path):
    subject = rig(tmp_path, COMPANIONS)
    spoil(subject, "x.measured", 3.0)
    subject.run(2 * 400 - 20)
    assert subject.observations == []
    assert subject.supervisor.status == "Waiting for x to reach its setpoint: it reads 3."


def test_a_violation_that_persists_raises_an_alarm_and_leads_back(tmp_path):
    subject = rig(tmp_path, ("14.0", "9.0"), solve=wishing(x=4.0))
    subject.run(HOUR, until=lambda: len(subject.moves) == 2)
    assert "capacity stays violated" in subject.texts("violation")
    assert subject.moves[1].setpoints == {"x": START["x"]}
    assert subject.moves[1].reason.startswith("Retreat")


def test_failed_solves_in_a_row_end_closed_loop(tmp_path):
    failure = Proposal(inputs=START, purpose="hold", outcome="model-failed", reason="No move: the model raised.")
    subject = rig(tmp_path, extra=HANDSHAKE, solve=lambda request: failure)
    subject.run(HOUR)
    assert "the solve failed 3 times in a row" in subject.texts("shed")


@pytest.mark.parametrize("from_sample", [0, 50])
def test_another_writer_on_the_heartbeat_is_refused(tmp_path, from_sample):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.run(10 * from_sample)
    with pytest.raises(SecondWriter):
        for beat in range(1000, 1004):
            subject.dcs.values[HEARTBEAT] = beat
            subject.step()


def test_a_second_writer_that_is_slow_is_noticed_before_both_count_in_step(tmp_path):
    subject = rig(tmp_path, extra=HANDSHAKE)
    with pytest.raises(SecondWriter):
        for beat in (7, 7, 8, 8, 9):
            subject.dcs.values[HEARTBEAT] = beat
            subject.step()


def test_an_illegal_transition_names_trigger_and_phase():
    with pytest.raises(RuntimeError, match="'sent' cannot happen while the supervisor is watching"):
        advance(Phase.WATCHING, Trigger.SENT)


def reloaded(subject, folder, *edits):
    subject.run(HOUR, until=lambda: subject.supervisor.phase is Phase.WATCHING)
    subject.service.reconfigure(load_config(write_unit(folder, *edits)))


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_frozen_tag_stays_bad_across_a_reload_or_restart(tmp_path, how):
    subject = rig(tmp_path)
    subject.run(1000)
    spoil(subject, "load", 8.0)
    subject.run(1000)
    if how == "reload":
        reloaded(subject, tmp_path, ('min_wait = "200s"', 'min_wait = "210s"'))
    else:
        subject.restart()
    subject.moves.clear()
    subject.run(HOUR)
    assert subject.moves == [] and "load is frozen" in subject.supervisor.status


def test_a_reload_keeps_the_way_back_and_a_stand_in(tmp_path):
    edits = ("14.0", "9.0"), under("disturbances.feed", "critical = false")
    subject = rig(tmp_path, *edits, solve=wishing(x=4.0))
    subject.run(HOUR, until=lambda: subject.results)
    spoil(subject, "feed", status="BadSensorFailure")
    reloaded(subject, tmp_path, *edits, ('min_wait = "200s"', 'min_wait = "210s"'))
    subject.run(HOUR, until=lambda: len(subject.moves) == 2)
    assert subject.moves[1].reason.startswith("Retreat")


@pytest.mark.slow
def test_without_a_handshake_failed_writes_are_tried_ever_more_seldom(tmp_path):
    subject = rig(tmp_path, solve=wishing(x=3.0))
    subject.dcs.on_write = lambda name, value: "BadUserAccessDenied"
    subject.run(400 * 30)
    assert len(subject.moves) == 5
    subject.dcs.on_write = lambda name, value: None
    subject.run(400 * 20)
    assert (subject.dcs.process.setpoints["x"], subject.supervisor.mode) == (3.0, Mode.CLOSED_LOOP)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("tag", [HEARTBEAT, STATUS])
@pytest.mark.parametrize("how", ["refused", "read-only"])
def test_no_move_is_made_while_the_dcs_cannot_be_told(tmp_path, tag, how):
    subject = rig(tmp_path, extra=HANDSHAKE.replace('request = "nsu=urn:test;s=REQUEST"', ""))
    subject.dcs.on_write = lambda name, value: "BadNotWritable" if name == tag else None
    if how == "read-only":
        del subject.types[tag]
    subject.run(HOUR)
    assert (subject.moves, subject.supervisor.mode) == ([], Mode.ADVISORY) and subject.observations


def test_a_violation_is_seen_while_another_tag_is_bad_and_clears_while_off(tmp_path):
    subject = rig(tmp_path, ("14.0", "7.0"), extra=HANDSHAKE)
    spoil(subject, "profit", status="BadSensorFailure")
    subject.run(HOUR)
    assert subject.supervisor.alarms.subjects("violation") == ["capacity"]
    subject.dcs.values[REQUEST], subject.dcs.process.setpoints["x"] = 0, 0.5
    subject.run(HOUR)
    assert subject.supervisor.alarms.subjects("violation") == []


@pytest.mark.parametrize("how", ["measured is bad", "read-only", "no value fits"])
@pytest.mark.slow
def test_an_input_that_cannot_be_moved_does_not_stop_the_others(tmp_path, how):
    subject = rig(tmp_path, COMPANIONS, extra=HANDSHAKE)
    if how == "measured is bad":
        spoil(subject, "x.measured", status="BadSensorFailure")
    elif how == "read-only":
        del subject.types["x"]
    else:
        subject.dcs.values |= {"x.operator_min": 3.3, "x.operator_max": 3.3}
    subject.run(3 * HOUR)
    assert subject.dcs.process.setpoints == {"x": 2.0, "z": pytest.approx(160, abs=8)}
    assert "x is left alone" in subject.texts("input-held")


def test_a_limit_that_tightens_during_the_solve_drops_the_move(tmp_path):
    subject = rig(tmp_path, under("prices.limit", 'node = "nsu=urn:test;s=LIMIT"'), solve=wishing(x=4.0))
    subject.paused = True
    subject.run(HOUR, until=lambda: subject.pending)
    subject.dcs.values["limit"], subject.paused = 8.5, False
    subject.run(30)
    assert subject.moves == [] and "capacity was tightened" in subject.texts("move-dropped")


def test_a_heartbeat_that_shows_late_is_not_another_writer(tmp_path):
    subject, shown = rig(tmp_path, extra=HANDSHAKE), [0.0] * 10
    subject.dcs.spoil = lambda tag, value: (shown.append(value) or shown.pop(0) if tag == HEARTBEAT else value, "Good")
    subject.run(HOUR)
    assert subject.moves


def test_a_long_loss_of_the_request_needs_a_rearm(tmp_path):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.run(100)
    spoil(subject, REQUEST, status="BadNoCommunication")
    subject.run(HOUR)
    spoil(subject, None)
    subject.run(HOUR)
    assert (subject.moves, subject.supervisor.mode) == ([], Mode.ADVISORY)


def test_the_status_follows_events_in_every_phase(tmp_path):
    subject = after_an_unverified_intent(tmp_path)
    spoil(subject, "x", status="BadNoCommunication")
    subject.run(50)
    assert subject.supervisor.status.startswith("Waiting for good data: x")
    spoil(subject, None)
    subject.paused = True
    subject.run(HOUR, until=lambda: subject.pending)
    subject.lose_link("gone")
    subject.step()
    assert subject.supervisor.status == "Working out the next move."
