"""Setpoints as plants have them: stored in steps, ramped, and refreshed."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.lock_step import rig, spoil, wishing
from rigs.small_unit import COMPANIONS, HANDSHAKE, HOUR, START, under, using, write_unit

from plant_sims.process import Cliff
from rto_service import ConfigError, load_config
from rto_service.config.registers import NumberType, Register
from rto_service.config.tags import REQUEST
from rto_service.config.variables import Input
from rto_service.records import Mode
from rto_service.supervisor.cycle.phases import Phase

RAMP, REFRESH = under("inputs.x", 'ramp = "200s"'), under("inputs.x", 'refresh = "30s"')
RUNNING = '[conditions]\nrunning = "feed >= 0.5"\n[steady_state]'


def recorded(subject):
    writes = []
    subject.dcs.on_write = lambda name, value: writes.append((subject.time, name, value)) if name in START else None
    return writes


def in_mid_ramp(folder, *edits):
    subject = rig(folder, RAMP, COMPANIONS, *edits, extra=HANDSHAKE, solve=wishing(x=4.0, z=140.0))
    writes = recorded(subject)
    subject.run(HOUR, until=lambda: subject.dcs.process.setpoints["x"] > 2.75)
    assert subject.supervisor.phase is Phase.RAMPING
    writes.clear()
    return subject, writes


@given(
    st.sampled_from([NumberType.Int16, NumberType.Float]),
    st.sampled_from([1.0, 0.1, -0.01]),
    st.sampled_from([None, 0.1, 0.5]),
    st.lists(st.floats(0, 10), min_size=3, max_size=3),
)
def test_a_register_never_rounds_across_a_limit(kind, scale, resolution, numbers):
    (wish, *ends), spec = numbers, Input(min=0.0, max=10.0, scale=scale, offset=2.0, resolution=resolution)
    low, high = sorted(ends)
    step = max(resolution or 0.0, abs(scale) * kind.whole)
    if (value := Register(kind, spec).nearest(wish, low, high)) is None:
        assert high - low < step + 1e-5
    else:
        assert low <= value <= high and abs(value - min(max(wish, low), high)) <= 1.5 * step + 1e-5
        assert not step or (value - 2) / step == pytest.approx(round((value - 2) / step), abs=1e-4)


@pytest.mark.parametrize("estimator", ["gaussian-process", "dual", "finite-difference"])
@pytest.mark.parametrize(("stated", "step"), [(True, 0.1), (False, 0.1), (False, 10 / 255)])
@pytest.mark.mostly_slow
def test_a_coarse_register_is_no_failed_write(tmp_path, estimator, stated, step):
    subject = rig(tmp_path, using(estimator), *[under("inputs.x", f"resolution = {step}")] * stated)
    subject.dcs.steps["x"] = step
    subject.run(3 * HOUR)
    assert not subject.texts("write") and not subject.texts("shed")
    assert subject.dcs.process.outputs["profit"] > 99.3 and ("in steps" in subject.texts("rounding")) != stated


def test_a_clamp_on_a_fine_tag_and_a_write_that_vanishes_are_still_failures(tmp_path):
    subject = rig(tmp_path)
    for x in (2.123456, 2.654321, 3.141592):
        subject.solve = wishing(x=x)
        subject.run(HOUR / 4)
    subject.dcs.steps["x"], subject.solve = 0.5, wishing(x=4.1)
    subject.run(HOUR / 4)
    assert "was altered" in subject.texts("write")
    deaf = rig(tmp_path, solve=wishing(x=2.05))
    deaf.dcs.on_write = lambda name, value: "Good"
    deaf.run(HOUR)
    assert "the write failed 3 times" in deaf.texts("shed")


@pytest.mark.parametrize("step", [None, 0.25])
def test_a_ramp_is_one_move_along_its_line_and_the_wait_starts_at_its_end(tmp_path, step):
    subject = rig(tmp_path, RAMP, solve=wishing(x=4.0, z=140.0))
    subject.dcs.steps |= {"x": step} if step else {}
    writes = recorded(subject)
    subject.run(HOUR, until=lambda: len(subject.observations) == 2)
    xs, zs = ([value for _, name, value in writes if name == wanted] for wanted in "xz")
    assert zs == pytest.approx([120 + count for count in range(1, 21)])
    assert step or xs == pytest.approx([2 + count / 10 for count in range(1, 21)])
    assert xs == sorted(xs) and subject.dcs.process.setpoints["x"] == 4 and subject.time - writes[-1][0] >= 400
    assert len(subject.moves) == 1 and subject.results == [{"x": "applied", "z": "applied"}]
    assert not subject.texts("operator-move") and not subject.texts("ramp")


def test_a_ramp_bears_with_a_read_back_that_lags(tmp_path):
    subject, shown = rig(tmp_path, RAMP, solve=wishing(x=4.0)), [2.0, 2.0]

    def late(tag, value):
        return (shown.append(value) or shown.pop(0) if tag == "x" else value), "Good"

    subject.dcs.spoil = late
    subject.run(HOUR / 2)
    assert subject.results == [{"x": "applied"}] and not subject.texts("operator-move")


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (lambda subject: subject.dcs.values.update({REQUEST: 1}), "the mode is advisory"),
        (lambda subject: spoil(subject, "feed", 0.0), "the condition running fails"),
        (lambda subject: subject.dcs.process.setpoints.update(x=2.3), "someone else has moved x"),
        (lambda subject: subject.dcs.process.setpoints.update(z=150.0), "someone else has moved z"),
        (lambda subject: subject.dcs.local.add("x"), "not in remote mode"),
        (lambda subject: subject.dcs.values.update({"x.operator_max": 2.85}), "is outside 0 to 2.85"),
        (lambda subject: spoil(subject, "load", status="BadSensorFailure"), "load has quality"),
        (lambda subject: subject.lose_link("cut"), "the link was lost"),
        (lambda subject: subject.restart(), ""),
        (lambda subject: subject.service.reconfigure(subject.config), "the unit file was reloaded"),
    ],
    ids=["shed", "condition", "operator", "other input", "local", "limits", "bad data", "link", "restart", "reload"],
)
def test_a_ramp_stops_at_once_and_is_not_taken_up_again(tmp_path, event, text):
    subject, writes = in_mid_ramp(tmp_path, ("[steady_state]", RUNNING))
    event(subject)
    subject.run(350)
    assert writes == [] and text in subject.texts("ramp") and not subject.texts("write")
    assert subject.results == [{"x": "stopped", "z": "stopped"}]


def test_a_ramp_that_breaks_a_limit_stops_and_ramps_back(tmp_path):
    subject, writes = in_mid_ramp(tmp_path)
    subject.dcs.process.cliff = Cliff("x", 2.8, 1.0, "load", 40.0)
    subject.run(350)
    xs = [2.8, *(value for _, name, value in writes if name == "x")]
    assert "capacity is broken" in subject.texts("ramp") and max(xs) < 3.7
    assert subject.dcs.process.setpoints == START and max(abs(b - a) for a, b in pairwise(xs)) < 0.11


@pytest.mark.parametrize("outage", ["link", "restart"])
def test_a_take_back_is_not_finished_over_an_operator_who_moved_during_an_outage(tmp_path, outage):
    subject, _ = in_mid_ramp(tmp_path)
    subject.dcs.process.cliff = Cliff("x", 2.8, 1.0, "load", 40.0)
    subject.run(350, until=lambda: len(subject.moves) == 2)
    subject.run(20)
    subject.restart() if outage == "restart" else subject.lose_link("cut")
    subject.dcs.process.setpoints["x"] = 1.0
    subject.run(200)
    assert subject.dcs.process.setpoints["x"] == 1.0


@pytest.mark.parametrize("answer", ["BadUserAccessDenied", "Good"])
def test_a_ramp_that_one_setpoint_does_not_follow_is_a_failed_write(tmp_path, answer):
    subject, _ = in_mid_ramp(tmp_path)
    subject.dcs.on_write = lambda name, value: answer if name == "x" else None
    subject.run(120, until=lambda: subject.results)
    assert "x does not follow" in subject.texts("ramp") and "x = 4 was" in subject.texts("write")


def test_a_loop_that_needs_refreshing_stays_in_remote_through_moves_and_bad_data(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"), COMPANIONS, REFRESH, RAMP, extra=HANDSHAKE)
    writes = recorded(subject)
    subject.run(HOUR)
    spoil(subject, "load", status="BadSensorFailure")
    subject.run(100)
    times = [time for time, name, _ in writes if name == "x"]
    assert max(b - a for a, b in pairwise([*times, subject.time])) <= 30
    assert 2 < len(subject.moves) <= len(subject.observations) and not subject.texts("input-held")


def test_a_refresh_follows_the_operator_and_needs_closed_loop_a_running_unit_and_the_loop(tmp_path):
    edits = COMPANIONS, REFRESH, ("[steady_state]", RUNNING)
    subject = rig(tmp_path, *edits, extra=HANDSHAKE, solve=wishing(x=3.0))
    subject.run(500)
    writes = recorded(subject)
    subject.dcs.process.setpoints["x"] = 5.0
    subject.run(100)
    assert {value for _, _, value in writes} == {5.0}
    for stop in (
        lambda dcs: dcs.values.update({REQUEST: 1}),
        lambda dcs: dcs.values.update({"x.enabled": 0}),
        lambda dcs: dcs.process.disturbances.update(feed=0.0),
    ):
        subject = rig(tmp_path, *edits, extra=HANDSHAKE)
        subject.run(100)
        stop(subject.dcs)
        writes = recorded(subject)
        subject.run(100)
        assert writes == []
    writes = recorded(adviser := rig(tmp_path, *edits, mode=Mode.ADVISORY))
    adviser.run(100)
    assert writes == []


def test_a_refresh_does_not_write_over_the_operator_while_a_move_cannot_be_read_back(tmp_path):
    subject, writes = in_mid_ramp(tmp_path, REFRESH)
    subject.dcs.marks["z"] = "BadCommunicationError"
    subject.run(60)
    writes.clear()
    subject.dcs.process.setpoints["x"] = 2.0
    subject.run(100)
    assert {value for _, _, value in writes} == {2.0}


def test_a_refresh_does_not_send_a_move_again_over_an_operator_who_was_quick(tmp_path):
    subject = rig(tmp_path, under("inputs.x", 'refresh = "20s"'), solve=wishing(x=4.0))
    subject.run(HOUR, until=lambda: subject.moves)
    subject.dcs.process.setpoints["x"] = 2.5
    subject.run(100)
    assert subject.dcs.process.setpoints["x"] == 2.5


def test_a_refresh_does_not_halt_an_operators_move_that_the_dcs_is_slewing(tmp_path):
    subject, in_use = rig(tmp_path, REFRESH, solve=wishing()), [2.0]

    def slewed(tag, value):
        if tag == "x":
            value = in_use[0] = in_use[0] + max(-0.2, min(0.2, value - in_use[0]))
        return value, "Good"

    subject.dcs.spoil = slewed
    subject.run(100)
    subject.dcs.process.setpoints["x"] = 2.6
    subject.run(200)
    assert subject.dcs.process.setpoints["x"] == pytest.approx(2.6)


@pytest.mark.parametrize("phase", [0, 10, 20])
@pytest.mark.parametrize(("value", "kept"), [(3.5, True), (8.0, False)])
def test_a_refresh_does_not_undo_an_operators_change_behind_a_lagging_read_back(tmp_path, phase, value, kept):
    subject, past = rig(tmp_path, under("inputs.x", 'refresh = "60s"'), solve=wishing()), [2.0, 2.0]

    def lagging(tag, now):
        past.extend([now] * (tag == "x"))
        return past[-3] if tag == "x" else now, "Good"

    subject.dcs.spoil, writes = lagging, recorded(subject)
    subject.run(HOUR, until=lambda: len(writes) == 3)
    subject.run(writes[-1][0] - writes[-2][0] - 10 - phase)
    subject.dcs.process.setpoints["x"] = value
    subject.run(300)
    crossed = any(written == 2 for _, _, written in writes[3:])
    assert crossed == (phase < 20) == ("undone the change of x" in subject.texts("refresh"))
    assert subject.dcs.process.setpoints["x"] == (value if kept or not crossed else 2)


def test_refreshes_do_not_walk_a_setpoint_away_whose_read_back_is_a_little_low(tmp_path):
    subject = rig(tmp_path, REFRESH, solve=wishing())
    subject.dcs.spoil = lambda tag, value: (value - 0.02 * (tag == "x"), "Good")
    writes = recorded(subject)
    subject.run(HOUR / 2)
    assert {value for _, _, value in writes} == {1.98} and len(writes) > 50


@pytest.mark.parametrize(
    ("edits", "text"),
    [
        ([under("inputs.x", 'refresh = "5s"')], "is shorter than opcua.sample_period"),
        ([under("inputs.x", "resolution = 3.0")], "is above max_step"),
        ([under("inputs.x", "remote_when = [64]")], "has no tag to apply to"),
        ([under("inputs.x", "scale = 0.0")], "is zero"),
        ([under("inputs.x", 'remote = { node = "i=7", indx = 1 }')], "indx is not a known key. Did you mean index"),
        ([RAMP, using("extremum-seeking")], "Use safety.ramp_time"),
    ],
)
def test_keys_that_cannot_work_are_refused(tmp_path, edits, text):
    with pytest.raises(ConfigError, match=text):
        load_config(write_unit(tmp_path, *edits))
