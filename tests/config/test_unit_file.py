import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.processes import rto
from rigs.small_unit import HANDSHAKE, UNIT, under, write_unit

from rto_service import ConfigError, load_config
from rto_service.config.expressions import parse_constraint, parse_formula
from rto_service.config.values import parse_duration, parse_node


def complaint(folder, *edits, **options):
    with pytest.raises(ConfigError) as caught:
        load_config(write_unit(folder, *edits, **options))
    return str(caught.value)


def test_all_mistakes_are_reported_together_with_status_78(tmp_path):
    unit = write_unit(
        tmp_path,
        ("min = 0.0", "min = 16.5"),
        ("max_step", "maxstep"),
        ('"load <= limit"', '"lode <= limit"'),
        ('"dual"', '"duel"'),
        ('window = "200s"', 'window = "soon"'),
        ('security = "none"', ""),
    )
    result = rto("run", unit)
    assert result.returncode == 78
    assert "Traceback" not in result.stderr
    for text in (
        "unit.toml: inputs.x.min (16.5) is above max (10.0). Swap them or correct one.",
        "inputs.x.maxstep is not a known key. Did you mean max_step?",
        "constraints.capacity uses lode, which is not defined. Did you mean load?",
        "adaptation.estimator ('duel') is not a known estimator. Did you mean dual?",
        "steady_state.window ('soon') is not a duration",
        "opcua.security is missing",
    ):
        assert text in result.stderr


@pytest.mark.parametrize(
    ("edit", "text"),
    [
        (("min = 0.0", 'min = "0,5"'), "inputs.x.min ('0,5') must be a number"),
        (("min = 0.0", "min = true"), "must be a number"),
        (("max = 10.0", "max = inf"), "must be finite"),
        (("max_step = 2.0", "max_step = 0"), "must be above 0"),
        (("[outputs.load]", "[outputs.x]"), "outputs.x has the same name as inputs.x"),
        (("[inputs.x]", '[inputs."FIC 1"]'), "inputs.FIC 1 cannot be used in an expression"),
        (("[inputs.x]", "[inputs.lambda]"), "reserved word"),
        (("[steady_state]", "[steadystate]"), "Did you mean steady_state?"),
        (under("adaptation", "input_filtre = 0.5"), "Did you mean input_filter?"),
        (under("adaptation", "error_bound = -1"), "adaptation.error_bound (-1) must be above 0"),
        (under("objective", 'minimize = "x"'), "exactly one of maximize and minimize"),
        (("model.py:", "nowhere.py:"), "nowhere.py, which is not a file"),
        (("nsu=urn:test;s=X.SP", "X.SP"), "is not a node id"),
        (("127.0.0.1:1", "me:secret@127.0.0.1:1"), "holds a login"),
        (('window = "200s"', 'window = "20s"'), "fewer than 4 samples"),
        (under("inputs.z", 'advice = "nsu=urn:test;s=X.SP"'), "inputs.z.advice is the same tag as inputs.x.node"),
        (("value = 14.0", ""), "prices.limit has neither value nor node"),
        (("min = 0.0", "min = 0,0"), "is not valid TOML"),
    ],
)
def test_each_mistake_names_its_key(tmp_path, edit, text):
    message = complaint(tmp_path, edit)
    assert text in message
    assert "secret" not in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_saved_on_windows_load(tmp_path, encoding):
    unit = write_unit(tmp_path, extra=HANDSHAKE)
    unit.write_bytes(unit.read_text().replace("test unit", "Réacteur °C").replace("\n", "\r\n").encode(encoding))
    config = load_config(unit)
    assert (config.name, config.inputs["z"].step, config.steady_state.window) == ("Réacteur °C", 25.0, 200.0)


def test_a_code_page_is_not_guessed(tmp_path):
    unit = write_unit(tmp_path)
    unit.write_bytes(UNIT.replace("test unit", "°C").encode("cp1252"))
    with pytest.raises(ConfigError, match=r"line 2 is not Unicode text\. Save the file as UTF-8"):
        load_config(unit)


def test_nodes_are_needed_only_online(tmp_path):
    unit = write_unit(tmp_path, ('node = "nsu=urn:test;s=LOAD"', ""))
    assert rto("check", unit, "--offline").returncode == 0
    result = rto("run", unit)
    assert result.returncode == 78
    assert "outputs.load.node is missing" in result.stderr


def test_a_config_survives_the_trip_to_the_worker(tmp_path):
    config = pickle.loads(pickle.dumps(load_config(write_unit(tmp_path))))
    assert config.evaluate(config.constraints["capacity"], {"load": 15.0, "limit": 14.0}) == 1.0
    assert config.path == tmp_path / "unit.toml"


@pytest.mark.parametrize(("text", "seconds"), [("500ms", 0.5), ("15min", 900), ("1.5 h", 5400), (7, 7), ("2d", 172800)])
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


def test_a_string_identifier_may_hold_separators():
    assert parse_node("nsu=urn:a;s=x;s=y=1") == ("urn:a", "x;s=y=1")
    assert str(parse_node("ns=2;i=7")) == "ns=2;i=7"


@pytest.mark.parametrize(
    ("text", "value"),
    [("-a ** 2", -4), ("a - b - 1", -2), ("a / b * 3", 2), ("2 ** 3 ** 2", 512), ("max(a, b, 1) + sqrt(\n4)", 5)],
)
def test_expressions_follow_arithmetic(text, value):
    assert parse_formula(text)({"a": np.float64(2), "b": np.float64(3)}) == pytest.approx(value)


def test_an_inequality_gives_its_excess():
    assert parse_constraint("a >= 5")({"a": 2.0}) == parse_constraint("5 <= a")({"a": 2.0}) == 3


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.real",
        "a[0]",
        "lambda: 1",
        "a if a else a",
        "open(a)",
        "True",
        "a ^ 2",
        "1e999",
        "a % 2",
        "",
    ],
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(ValueError, match=r"\.|\?"):
        parse_formula(text)


def test_length_and_nesting_are_limited_but_long_sums_are_not_nesting():
    assert parse_formula(" + ".join(["a"] * 900))({"a": 1.0}) == 900
    assert parse_formula("9 ** 9 ** 9 ** 9")({}) == math.inf
    with pytest.raises(ValueError, match="limit of 4000"):
        parse_formula("a+" * 3000 + "a")
    for text in ("-" * 3000 + "a", "(" * 500 + "a" + ")" * 500, "abs(" * 40 + "a" + ")" * 40):
        with pytest.raises(ValueError, match="limit of 30"):
            parse_formula(text)


@given(st.text(alphabet="ab1e.+-*/(),<=> _maxé\n", max_size=30))
def test_any_text_parses_or_is_refused_in_words(text):
    try:
        expression = parse_formula(text)
    except ValueError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert isinstance(expression(dict.fromkeys(expression.names, np.float64(2))), float)


INPUTS = "".join(f"u{number} = {{ min = 0, max = 1 }}\n" for number in range(501))
PASTED_OR_HUGE = {
    "```toml\nname = 'x'\n```": "line 1 is a Markdown fence",
    "name = 'x'\n```": "line 2 is a Markdown fence",
    "name\u00a0= 'x'": r"line 1 has a no-break space \(U\+00A0\)",
    "name = 'x'\n\u200b[inputs]": "line 2 has a zero width space",
    "a" + ".a" * 40_000 + " = 1": "line 1 has a key of over 8 parts",
    "[a" + ' . "a"' * 9 + "]": "line 1 has a key of over 8 parts",
    "x = { a" + ".a" * 9 + " = 1 }": "line 1 has a key of over 8 parts",
    "k.a.b.c = 1\n" * 130_000: "has over 500,000 keys",
    f"[inputs]\n{INPUTS}": "inputs has 501 entries, over the limit of 500",
}


@pytest.mark.parametrize(("text", "message"), PASTED_OR_HUGE.items(), ids=range(len(PASTED_OR_HUGE)))
def test_pasted_text_and_sizes_beyond_use_are_named(tmp_path, text, message):
    (tmp_path / "unit.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ConfigError, match=message):
        load_config(tmp_path / "unit.toml")


def test_a_node_with_many_dots_is_no_deep_key(tmp_path):
    assert load_config(write_unit(tmp_path, ("s=X.SP", "s=" + "Area.1." * 9 + "SP"))).inputs["x"].node
