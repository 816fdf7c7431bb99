"""Advice is a few changes that keep the totals and limits, and it stands until it is followed or lapses."""

import pytest
from rigs.lock_step import Rig, rig
from rigs.small_unit import START, steady, using, write_unit

from plant_sims.plants import bundled
from plant_sims.truth import Truth
from rto_service import load_config
from rto_service.journal.reader import Reader
from rto_service.monitoring.moves.listing import moves
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.records import Mode


def next_advice(subject):
    count = len(subject.iterations)
    subject.run(9000, until=lambda: len(subject.iterations) > count)
    return subject.supervisor.advice


def follow(subject, advice):
    """As an operator would, in round numbers."""
    subject.dcs.process.setpoints.update({name: round(value, 2) for name, value in advice.changes.items()})


def test_thirty_wells_get_a_few_real_changes_which_stand_until_they_are_made():
    subject = Rig(bundled("well-field"), mode=Mode.ADVISORY)
    first, later = next_advice(subject), next_advice(subject)
    assert (later.changes, later.time, later.state) == (first.changes, first.time, "current")
    assert 2 <= len(first.changes) <= 8 and sum(first.setpoints.values()) == pytest.approx(75)
    assert min(abs(to - first.start[name]) for name, to in first.changes.items()) > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [220.0, 213.0])  # the second is broken at the start, and binds at the optimum
def test_following_such_advice_keeps_the_limits_and_brings_most_of_the_gain(capacity):
    subject = Rig(plant := bundled("well-field"), mode=Mode.ADVISORY, seed=1000)
    subject.dcs.values["capacity"], truth = capacity, Truth(plant, {"capacity": capacity})
    setpoints, counts = subject.dcs.process.setpoints, []
    for _ in range(25):
        follow(subject, advice := next_advice(subject))
        counts.append(len(advice.changes))
        assert sum(setpoints.values()) == pytest.approx(75, abs=0.1) or "Given up: gas" in advice.reason
    assert sum(truth.outputs(setpoints).values()) <= capacity and sorted(counts)[-4] <= 8
    start, best = truth.objective(plant.start), truth.optimum().objective
    assert truth.objective(setpoints) - start > (best - start) / 2


def test_advice_that_is_borne_out_outlasts_three_cycles_and_is_one_row(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"), mode=Mode.ADVISORY)
    first = next_advice(subject)
    subject.run(3000)
    assert (subject.supervisor.advice.changes, subject.supervisor.advice.state) == (first.changes, "current")
    with Reader(subject.state_dir) as reader:
        (row,) = moves(reader, {"objective": {"sense": "maximize"}}, 0, 1e11, 9)["rows"]
    assert row["count"] == len(subject.iterations) > 6 and "The advice stands." in row["reason"]


def test_advice_is_withdrawn_when_it_would_break_a_limit_that_has_come_nearer(tmp_path):
    optimizer = AccountedOptimizer(load_config(write_unit(tmp_path, using("gaussian-process"))))
    optimizer.observe(START, steady(START))
    here = optimizer.propose().inputs
    optimizer.observe(here, steady(here))
    optimizer.standing_advice = optimizer.propose().inputs
    limit = steady(optimizer.standing_advice)["load"] - 0.5
    optimizer.observe(here, steady(here), prices={"limit": limit})
    advice = optimizer.propose()
    assert "The earlier advice is withdrawn" in advice.reason and steady(advice.inputs)["load"] <= limit


def test_no_advice_is_given_that_an_upset_has_made_unsafe(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"), mode=Mode.ADVISORY)
    follow(subject, next_advice(subject))
    earlier = next_advice(subject)
    room = 14 - earlier.setpoints["x"] - 0.05 * earlier.setpoints["z"]
    subject.dcs.process.upsets["load"] = room + 0.5
    goals = [subject.observations[-1].inputs | next_advice(subject).setpoints for _ in range(4)]
    assert max(steady(goal)["load"] for goal in goals) + room + 0.5 <= 14


def test_advice_that_is_followed_during_a_solve_is_done(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"), mode=Mode.ADVISORY)
    advice, subject.paused = next_advice(subject), True
    subject.run(9000, until=lambda: subject.pending)
    follow(subject, advice)
    subject.run(20)
    subject.paused = False
    subject.run(20)
    assert (subject.supervisor.advice.state, len(subject.iterations)) == ("done", 2)
