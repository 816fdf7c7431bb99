"""`[conditions]` and `[signals]` in the unit file."""

import pickle

import pytest
from support import write_unit

from rto_service import ConfigError, load_config
from rto_service.config.expressions import UNKNOWN

BURNER = '[signals.burner]\nnode = "nsu=urn:test;s=BURNER"\n'


def with_condition(folder, text, *edits):
    return load_config(write_unit(folder, *edits, extra=f'{BURNER}[conditions]\nrunning = "{text}"'))


@pytest.mark.parametrize(
    ("text", "values", "answer"),
    [
        ("feed >= 0.5", {"feed": 0.5}, 1),
        ("feed > 0", {"feed": 0.0}, 0),
        ("burner == 2", {"burner": 2.0}, 1),
        ("burner == 0.1", {"burner": 0.10000000149}, 1),
        ("burner != 2", {}, UNKNOWN),
        ("1 <= burner <= 3", {"burner": 4.0}, 0),
        ("burner", {"burner": 1.0}, 1),
        ("burner == true", {"burner": 1.0}, 1),
        ("not burner", {}, UNKNOWN),
        ("burner == 2 or feed > gain / 2", {"feed": 1.0}, 1),
        ("burner == 2 and feed > 2", {"feed": 1.0}, 0),
        ("burner == 2 and feed > 0", {"feed": 1.0}, UNKNOWN),
    ],
)
def test_a_condition_is_true_false_or_unknown(tmp_path, text, values, answer):
    config = pickle.loads(pickle.dumps(with_condition(tmp_path, text)))
    assert config.evaluate(config.conditions["running"], values) == answer


@pytest.mark.parametrize(
    ("text", "edits", "complaint"),
    [
        ("burnr == 2", [], "Did you mean burner"),
        ("feed + 1", [], "is not a condition"),
        ("burner in (1, 2)", [], "is not a condition"),
        ("burner = 2", [], "cannot be read"),
        ("1 < 2", [], "uses no tag"),
        ("burner", [('"load <= limit"', '"load <= burner"')], "which only conditions may"),
        ("burner", [("prices.limit", "prices.burner")], "has the same name as"),
    ],
)
def test_a_mistake_is_explained(tmp_path, text, edits, complaint):
    with pytest.raises(ConfigError, match=complaint):
        with_condition(tmp_path, text, *edits)
