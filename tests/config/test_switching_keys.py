"""Mistakes in the keys of switched machines and of grades."""

import pytest
from rigs import grades, switching

from rto_service import ConfigError

COSTLY = switching.TIMES + "start_cost = 5.0\n"


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [('"$/h"', 3600), ('"EUR per day"', 86400), ('"k$ / yr"', 365 * 86400), ('"kW"\nper = "1h"', 3600)],
)
def test_a_start_cost_is_weighed_over_the_time_in_the_objectives_unit(tmp_path, unit, seconds):
    assert switching.plant(tmp_path, ('"$/h"', unit), keys=COSTLY).config.objective.period == seconds


@pytest.mark.parametrize(
    ("edits", "keys", "text"),
    [
        ([('"$/h"', '"kW"')], COSTLY, "objective.per is missing, so a start_cost cannot be weighed"),
        ([], "switchable = false\n", "machines.B1.switchable is false, and command implies it"),
        ([], "start_cost = -1.0\n", "machines.B1.start_cost"),
        ([], 'min_run = "long"\n', "machines.B1.min_run"),
        ([("s=DEMAND", "s=REQ1")], "", "machines.B1.command"),
    ],
)
def test_a_mistake_in_a_machine_is_named(tmp_path, edits, keys, text):
    with pytest.raises(ConfigError) as caught:
        switching.plant(tmp_path, *edits, keys=keys)
    assert text in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("grade == 2", "grade==1", "grades.light.when is the same as that of heavy"),
        ("grade == 2", "grad == 2", "Did you mean grade?"),
        ("x = 0.5", "y = 0.5", "grades.light.recipe.y is not under [inputs]"),
        ("limit = 9.0", "limits = 9.0", "Did you mean limit?"),
        ("gain = 0.5", "gains = 0.5", "grades.light.parameters.gains is not under [parameters]"),
        ("z = 130.0", "z = 105.0", "grades.light.recipe.z is outside this grade's range of 100 to 105"),
        ("z = 130.0", "z = 999.0", "grades.light.max.z gives a range of 100 to 999"),
    ],
)
def test_a_mistake_in_a_grade_is_named(tmp_path, old, new, text):
    with pytest.raises(ConfigError) as caught:
        grades.plant(tmp_path, grades=grades.GRADES.replace(old, new))
    assert text in str(caught.value)
