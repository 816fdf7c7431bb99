"""Each move tells where it came from, what became of it and what it gained, in the list and in the report."""

import re
import sqlite3
from contextlib import closing

import pytest
from rigs.accounts import CYCLE, NO_LIMIT, accounted
from rigs.small_unit import COMPANIONS, START, steady

from plant_sims.dcs.control import EPOCH
from plant_sims.process import Cliff
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.monitoring import report
from rto_service.monitoring.events import events
from rto_service.monitoring.moves.detail import detail
from rto_service.monitoring.moves.listing import moves
from rto_service.records import Event, Iteration, Mode, Move, Observation, Proposal

LIVE = {"objective": {"sense": "maximize"}}


def listed(subject):
    """Oldest first."""
    subject.service.flush()
    with Reader(subject.state_dir) as reader:
        return [detail(reader, LIVE, row["id"]) for row in moves(reader, LIVE, 0, 1e11, 99)["rows"]][::-1]


def report_of(subject):
    with Reader(subject.state_dir) as reader:
        return re.sub(r"<img[^>]*>", "", report.report(reader, EPOCH, EPOCH + subject.time))


def test_the_gain_that_was_found_is_the_moves_own_though_the_feed_has_changed(tmp_path):
    subject = accounted(tmp_path, NO_LIMIT, COMPANIONS)
    subject.dcs.values["x.operator_max"] = 8.0
    subject.run(3 * CYCLE, until=lambda: subject.moves)
    subject.dcs.process.disturbances["feed"] = 1.05
    subject.run(3 * CYCLE, until=lambda: len(subject.moves) == 2)
    first = listed(subject)[0]
    goal = START | subject.moves[0].setpoints
    gain = steady(goal | {"feed": 1.05})["profit"] - steady(START | {"feed": 1.05})["profit"]
    assert {one["name"]: (one["from"], one["to"]) for one in first["inputs"]} == {
        name: (START[name], goal[name]) for name in START
    }
    assert (first["fate"], first["found_corrected"], first["inputs"][0]["range"]) == ("applied", True, [0, 8])
    plain = subject.iterations[1].objective - subject.iterations[0].objective
    assert abs(first["found_gain"] - gain) < min(2 * first["found_uncertainty"], abs(plain - gain) / 2)
    assert [(one["input"], one["high"]) for one in first["holds"] if one["high"]] == [("x", 8)]
    (limit,) = first["constraints"]
    assert (limit["value"], limit["sense"], limit["limit"]) == (pytest.approx(8, abs=0.1), "≤", 99)

    with closing(sqlite3.connect(subject.state_dir / "journal.sqlite")) as db:  # as an earlier release left it
        db.executescript("DROP TABLE move_limits; UPDATE iterations SET benefit = NULL")
    with Reader(subject.state_dir) as reader:
        old = detail(reader, LIVE, "1")
    assert (old["found_gain"], old["found_corrected"], old["has_limits"]) == (plain, False, False)
    assert old["constraints"][0]["margin"] == pytest.approx(91, abs=0.1)


def test_a_move_that_is_taken_back_and_its_way_back_each_have_a_row(tmp_path):
    subject = accounted(tmp_path)
    subject.dcs.process.cliff = Cliff("x", 2.5, 1, "load", 30.0)
    subject.run(3 * CYCLE, until=lambda: len(subject.results) == 2)
    move, back = listed(subject)
    assert (move["fate"], move["abnormal"], move["found_gain"]) == ("taken back", True, None)
    assert (back["kind"], back["fate"], back["changes"][0]["to"]) == ("take-back", "applied", START["x"])
    assert back["constraints"][0]["margin"] < 0 and any("Written: x = 2" in one["text"] for one in move["events"])
    assert "▲ taken back" in report_of(subject)


def test_advice_is_not_shown_like_a_move_that_was_made(tmp_path):
    subject = accounted(tmp_path, mode=Mode.ADVISORY)
    subject.run(CYCLE + 50)
    assert [row["fate"] for row in listed(subject)] == ["only advised"]
    assert "<td>only advised</td>" in (text := report_of(subject)) and "applied" not in text
    subject.dcs.process.setpoints.update(subject.supervisor.advice.setpoints)
    subject.run(2 * CYCLE, until=lambda: len(subject.iterations) == 2)
    followed = listed(subject)[0]
    assert followed["fate"] == "advised, and followed" and followed["found_gain"] > 10


def test_pages_reach_every_move_and_event_once_and_the_report_says_where_it_stops(tmp_path, monkeypatch):
    subject = accounted(tmp_path)
    subject.run(20)
    subject.service.close()
    with closing(Journal(subject.state_dir)) as journal:
        for number in range(1, 61):
            time, rests = EPOCH - 100 + number, 20 < number <= 30
            inputs = START if rests else START | {"x": number + 2.0}
            proposal = Proposal(inputs=inputs, purpose="rest" if rests else "profit", outcome="optimal", reason="")
            parts = {"observation": Observation(inputs=START, outputs={}), "proposal": proposal, "margins": {}}
            journal.add_iteration(Iteration(time=time, window=1, mode="closed-loop", objective=1, **parts), None)
            journal.add_events([(time, Event(level="info", kind="start", text=f"{number}.{n}")) for n in range(3)])
            if number % 7 == 0 and not rests:
                journal.add_intent(time, Move(before=START, setpoints=START, reason="", errand="relief"))

    def all_of(page):
        found = {"rows": [], "older": EPOCH}
        while found["older"]:
            yield from (found := page(found["older"]))["rows"]

    with Reader(subject.state_dir) as reader:
        rows = list(all_of(lambda until: moves(reader, LIVE, 0, until, 4)))
        assert len({row["id"] for row in rows}) == len(rows) == 51 + 6 and sum(row["count"] for row in rows) == 66
        assert {row["fate"] for row in rows if row["kind"] == "for profit"} == {"not written"}
        assert len({row["text"] for row in all_of(lambda until: events(reader, 0, until, 4))}) == 180
        assert [detail(reader, LIVE, name) for name in ("61", "w7", "1 OR 1", "9" * 30)] == [None] * 4
        assert "Only the latest" not in report.report(reader, EPOCH - 100, EPOCH)
        monkeypatch.setattr(report, "LISTED", 20)
        assert report.report(reader, EPOCH - 100, EPOCH).count("are listed.</b> For the others, give --until 20") == 2


def test_a_demand_that_rises_after_a_move_is_not_counted_against_it(tmp_path):
    subject = accounted(tmp_path, NO_LIMIT, ('capacity = "', 'total = "x + z / 10 == 14 * feed"\ncapacity = "'))
    subject.run(3 * CYCLE, until=lambda: subject.results)
    goal, setpoints = START | subject.moves[0].setpoints, subject.dcs.process.setpoints
    subject.dcs.process.disturbances["feed"] = 1.04
    setpoints["z"] += 5.6  # as trims would follow it
    subject.run(3 * CYCLE, until=lambda: len(subject.iterations) == 2)
    gain, with_the_demand = (steady(end)["profit"] - steady(START)["profit"] for end in (goal, setpoints))
    assert abs(listed(subject)[0]["found_gain"] - gain) < abs(with_the_demand - gain) / 2
