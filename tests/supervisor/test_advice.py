"""Advice is current, done, or lapsed with its cause, and the tags and the summary say the same."""

import pytest
from rigs.lock_step import rig, spoil
from rigs.sequences import edited
from rigs.small_unit import COMPANIONS, HANDSHAKE, START, using

from rto_service.config.tags import REQUEST
from rto_service.journal.reader import Reader
from rto_service.monitoring.live import Live
from rto_service.monitoring.summary import summary
from rto_service.monitoring.terminal import status_lines
from rto_service.records import Mode, Proposal


@pytest.fixture
def advised(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"), COMPANIONS, extra=HANDSHAKE, mode=Mode.ADVISORY)
    subject.run(3600, until=lambda: subject.iterations and not subject.pending)
    subject.run(20)
    assert subject.dcs.values["x.advice"] > START["x"] + 0.5
    return subject


def shown(subject):
    subject.service.flush()
    with Reader(subject.state_dir) as reader:
        return summary(Live.of(subject.supervisor, 0.0).data(), reader)


def test_it_is_current_until_it_is_done_and_its_age_grows(advised):
    first = shown(advised)
    goal, setpoints = first["advice"]["setpoints"], advised.dcs.process.setpoints
    assert first["inputs"][0]["proposal"] == goal["x"] == pytest.approx(advised.dcs.values["x.advice"])
    setpoints["x"] = (setpoints["x"] + goal["x"]) / 2
    advised.run(50)
    later = shown(advised)["advice"]
    assert (later["state"], later["age"]) == ("current", first["advice"]["age"] + 50)
    setpoints.update({name: round(value, 1) for name, value in goal.items()})
    advised.run(20)
    assert shown(advised)["advice"]["state"] == "done"
    assert f"The advice, from {later['age'] + 20:.0f} s ago, is done." in status_lines(shown(advised))


def failing(request):
    return Proposal(inputs=request.observation.inputs, purpose="hold", outcome="model-failed", reason="No move.")


def unsteady(subject):
    for count in range(200):
        subject.dcs.process.upsets["profit"] = 1.05**count
        subject.step()


def unlinked(subject):
    subject.lose_link("the server does not answer.")


def next_solve_fails(subject):
    subject.solve, count = failing, len(subject.iterations)
    subject.run(3600, until=lambda: len(subject.iterations) > count)


CAUSES = {
    "x was moved": lambda subject: subject.dcs.process.setpoints.update(x=8.0),
    "feed has changed": lambda subject: subject.dcs.process.disturbances.update(feed=1.2),
    "the unit has stopped": lambda subject: setattr(subject.dcs, "biases", {"feed": lambda true: -true}),
    "load has quality BadSensorFailure": lambda subject: spoil(subject, "load", status="BadSensorFailure"),
    "capacity has been broken since": lambda subject: subject.dcs.process.upsets.update(load=30.0),
    "x is no longer free to go there": lambda subject: subject.dcs.values.update({"x.operator_max": 2.1}),
    "the service was switched off": lambda subject: subject.dcs.values.update({REQUEST: 0}),
    "the service was restarted": lambda subject: subject.restart(),
    "the unit file was reloaded": lambda it: it.service.reconfigure(edited(it.config, "prices", "limit", value=15.0)),
    "the link was lost": unlinked,
    "the last solve failed": next_solve_fails,
    "no steady state has borne it out": unsteady,
}


@pytest.mark.parametrize("cause", CAUSES)
def test_it_lapses_with_its_cause(advised, cause):
    CAUSES[cause](advised)
    advised.run(60)
    found = shown(advised)
    assert found["advice"]["state"] == "lapsed" and [row["proposal"] for row in found["inputs"]] == [None, None]
    assert any(f"has lapsed, as {cause}" in line for line in status_lines(found)), found["advice"]
    assert any(line.startswith("Predicted gain") and line.endswith("–") for line in status_lines(found))
    assert advised.dcs.values["x.advice"] == pytest.approx(advised.dcs.process.setpoints["x"])


def test_a_tag_without_advice_follows_its_setpoint_until_there_is_new_advice(advised):
    for value in (4.5, 1.0):
        advised.dcs.process.setpoints["x"] = value
        advised.run(30)
        assert advised.dcs.values["x.advice"] == value
    advised.run(500)
    assert shown(advised)["advice"]["state"] == "current" and advised.dcs.values["x.advice"] > 1.5


def test_one_bad_sample_does_not_end_it(advised):
    spoil(advised, "load", status="BadSensorFailure")
    advised.step()
    spoil(advised, "load")
    advised.run(30)
    assert shown(advised)["advice"]["state"] == "current"


def test_a_service_that_ends_leaves_no_advice_in_the_tags(advised):
    advised.service.close()
    assert advised.dcs.values["x.advice"] == START["x"]


def test_it_lapses_when_a_limit_that_it_left_out_is_switched_on(tmp_path):
    switch = '[constraints.low]\nrule = "load <= 8.5"\nenabled = "nsu=urn:test;s=LOW.ON"\n'
    subject = rig(tmp_path, using("gaussian-process"), extra=switch, mode=Mode.ADVISORY)
    subject.dcs.values["constraints.low.enabled"] = False
    subject.run(3600, until=lambda: subject.iterations and not subject.pending)
    assert shown(subject)["advice"]["state"] == "current"
    subject.dcs.values["constraints.low.enabled"] = True
    subject.run(20)
    assert shown(subject)["advice"]["cause"] == "low was switched on"
