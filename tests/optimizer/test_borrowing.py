"""What `Optimizer` keeps of each grade, and what a new grade borrows."""

import json

import numpy as np
import pytest
from rigs.grades import GRADES, RECIPES, plant, steady
from rigs.small_unit import using, write_unit

from rto_service import ConfigError, Optimizer, load_config

TWIN = GRADES + '[grades.twin]\nwhen = "grade == 3"\n'


def climb(optimizer, grade, count, inputs, truth=steady, number=1):
    for _ in range(count):
        optimizer.observe(inputs, truth(inputs | {"grade": number}), grade=grade)
        inputs = (proposal := optimizer.propose()).inputs
    return proposal


def test_a_grade_goes_on_from_where_it_was_with_its_own_limit_and_range(tmp_path):
    optimizer = Optimizer(config := plant(tmp_path).config)
    best = climb(optimizer, "heavy", 8, RECIPES["heavy"]).inputs
    light = climb(optimizer, "light", 6, RECIPES["light"], number=2).inputs
    assert light == pytest.approx({"x": 2.0, "z": 130.0}, abs=0.3)
    restored = Optimizer(config)
    restored.restore(json.loads(json.dumps(optimizer.snapshot())))
    proposals = [climb(one, "heavy", 1, best) for one in (optimizer, restored)]
    assert proposals[0].inputs == pytest.approx(best, rel=0.02) == proposals[1].inputs
    assert "changed" not in proposals[0].reason and proposals[0].constraints["capacity"].margin < 0.3


@pytest.mark.parametrize(("offset", "borrowed"), [(0.0, [True, True]), (15.0, [False, True])])
def test_a_new_grade_borrows_the_outputs_on_which_it_agrees(tmp_path, offset, borrowed):
    def truth(values):
        return steady(values) | {"profit": steady(values)["profit"] + offset}

    optimizer = Optimizer(plant(tmp_path, grades=TWIN).config)
    climb(optimizer, "heavy", 8, RECIPES["heavy"])
    climb(optimizer, "twin", 1, RECIPES["heavy"], truth)
    lent = [point["y"] for point in optimizer.snapshot()["memory"]["points"] if point["index"] < 0]
    assert np.isfinite(np.array(lent, dtype=float)).any(axis=0).tolist() == borrowed


def test_what_was_learnt_before_there_were_grades_goes_to_the_first(tmp_path):
    before = Optimizer(load_config(write_unit(tmp_path, using("gaussian-process"))))
    best = climb(before, None, 8, RECIPES["heavy"]).inputs
    after = Optimizer(plant(tmp_path).config)
    after.restore(before.snapshot())
    climb(after, "heavy", 1, best)
    kept, known = after.snapshot(), before.snapshot()["memory"]["points"]
    assert (kept["grade"], kept["grades"], kept["memory"]["changes"]) == ("heavy", {}, [])
    assert [point["y"] for point in kept["memory"]["points"][:-1]] == [point["y"] for point in known]


def test_an_unknown_grade_is_refused_and_changes_nothing(tmp_path):
    optimizer = Optimizer(plant(tmp_path).config)
    climb(optimizer, "heavy", 1, RECIPES["heavy"])
    before = json.dumps(optimizer.snapshot())
    with pytest.raises(ValueError, match=r"The grade lihgt is not in the unit file\. Did you mean light"):
        climb(optimizer, "lihgt", 1, RECIPES["light"])
    assert json.dumps(optimizer.snapshot()) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ x = 0.5,", "{ y = 0.5,", r"grades.light.recipe.y is not under \[inputs\]"),
        ("z = 110.0", "z = 150.0", "grades.light.recipe.z is outside this grade's range of 100 to 130"),
        ("max = { z = 130.0 }", "max = { z = 230.0 }", "grades.light.max.z gives a range of 100 to 230"),
        ("{ limit =", "{ limt =", "Did you mean limit"),
        ("grade == 2", "grade==1", "grades.light.when is the same as that of heavy"),
        ("grade == 2", "grad == 2", "grades.light.when uses grad, which is not defined"),
        ("z = 110.0", 'z = "hot"', "grades.light.recipe.z"),
    ],
)
def test_a_mistake_in_a_grade_is_named(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=message):
        plant(tmp_path, grades=GRADES.replace(old, new))
