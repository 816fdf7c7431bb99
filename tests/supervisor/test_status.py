"""While a limit is broken, the status says so first, and then what is being done or what prevents it."""

import re

import pytest
from rigs.lock_step import rig, spoil
from rigs.small_unit import COMPANIONS, HANDSHAKE, using

from plant_sims.process import Cliff
from rto_service.config.tags import REQUEST

HOUR = 3600


def settled(folder):
    subject = rig(folder, using("gaussian-process"), COMPANIONS, extra=HANDSHAKE)
    subject.run(2 * HOUR)
    return subject


def second_sentences(subject, seconds):
    """Of the statuses that begin with the limit, without repeats."""
    found = []
    for _ in range(round(seconds / 10)):
        subject.step()
        said = re.match(r"The limit capacity is broken by [\d.]+\. (.*?\.)( |$)", subject.supervisor.status)
        assert bool(said) >= bool(subject.texts("violation") and subject.dcs.process.outputs["load"] > 15)
        found += [said[1]] if said and said[1] not in found[-1:] else []
    return found


@pytest.mark.slow
def test_it_follows_an_upset_to_its_end(tmp_path):
    subject = settled(tmp_path)
    subject.dcs.process.upsets["load"] = 2.0
    assert second_sentences(subject, HOUR)[:2] == [
        "The next move is to mend that.",
        "A move has been made to mend that.",
    ]
    assert "broken" not in subject.supervisor.status


def test_it_tells_of_a_take_back(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"))
    subject.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 20.0)
    assert "The last move has been taken back." in second_sentences(subject, 900)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("tags", "said"),
    [
        ({REQUEST: 1}, "Nothing is moved until closed loop is in force, as the mode is advisory."),
        ({REQUEST: 0}, "Nothing is moved until closed loop is in force, as the mode is off."),
        (
            {"x.enabled": 0},
            "No input that would help is free: x, as the operator has switched it off; z, as it is at its min.",
        ),
    ],
)
def test_it_says_what_prevents_a_move(tmp_path, tags, said):
    subject = settled(tmp_path)
    subject.dcs.values.update(tags)
    subject.dcs.process.upsets["load"] = 6.0
    assert second_sentences(subject, HOUR)[-1] == said


def test_it_names_a_bad_tag_that_prevents_one(tmp_path):
    subject = settled(tmp_path)
    subject.dcs.process.upsets["load"] = 6.0
    spoil(subject, "profit", status="BadSensorFailure")
    assert second_sentences(subject, 90)[0].startswith("Nothing is moved until the tag is good, as profit ")
