import math
import sys

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ros_adaptive_observer import InputError, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.bundled import bundled_models
from ros_adaptive_observer.model.document import parse_document
from ros_adaptive_observer.model.expressions import FUNCTIONS, parse_expression
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.rewrite import rewritten

TEXT = load_model("two_state").text
RATE = "x1: theta1*x2"


def value(text, condition=False, **symbols):
    return float(
        parse_expression(text, "key", {k: ca.SX(v) for k, v in symbols.items()}, FUNCTIONS, condition)
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3", -4),
        ("-2**2", -4),
        ("2*3^2 + 1", 19),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1e-3 + .5 + 2.", 2.501),
        ("atan2(1, -1)", 3 * math.pi / 4),
        ("min(3, 1, 2) + max(1, abs(-4))*sign(-7)", -3),
        ("clip(5, -1, 2) + 10*clip(-5, -1, 2) + 100*clip(1, -1, 2)", 92),
        ("deadband(5, 2) + 10*deadband(-3, 2) + 100*deadband(1, 2)", -7),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 3 and abs(b) < 0.4", 0),
        ("a > 3 or b > 9 and a < 0", 1),
        ("not (a < 3)", 1),
        ("0 < b <= a - 3", 1),
    ],
)
def test_conditions(text, expected):
    assert value(text, True, a=4, b=1) == expected


@given(st.text("x1 +-*/^(),.e9sinmax_'<", max_size=30))
def test_any_text_is_an_expression_or_a_clear_error(text):
    try:
        assert parse_expression(text, "key", {"x": ca.SX.sym("x")}, FUNCTIONS).is_scalar()
    except InputError as error:
        assert str(error).startswith("key: ")


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        (RATE, "x1: theta1*x3", "dynamics.x1: in 'theta1*x3', the name 'x3' is unknown"),
        (RATE, "x1: thetta1*x2", "Did you mean 'theta1'"),
        (RATE, "", "dynamics.x1: missing"),
        (
            RATE,
            "x1: __import__('os')",
            "dynamics.x1: in \"__import__('os')\", the function '__import__' is unknown",
        ),
        (RATE, "x1: " + "(" * 10_000 + "x2" + ")" * 10_000, "dynamics.x1: longer than"),
        (RATE, "x1: " + "(" * 1000 + "x2" + ")" * 1000, "dynamics.x1: in '((("),
        (RATE, "x1: " + "[" * 10_000 + "]" * 10_000, "dynamics.x1: "),
        (RATE, "x1: 9**9**9", "dynamics.x1: in '9**9**9', a constant part is infinite"),
        (RATE, "x1: x2/(1 - 1)", "division by zero"),
        (RATE, "x1: np.sin(x2)", "without a prefix"),
        ("{range: [-4, 4], initial: 1.5}", "[-4, 4]", "states.x2: expected a mapping such as {range: ...}"),
        (RATE, "x1: 1 – x2", "typographic dash"),
        ("sample_rate: ", "sample_rate:\xa0", "no-break space"),
        ("# The plant", "```yaml\n# The plant", "Remove the ```"),
        (RATE, "x1: 2 x2", "Write * for a product"),
        (RATE, "x1: sqrt(-1 - x2**2)", "dynamics.x1: infinite or undefined all over"),
        (RATE, f"{RATE}\n  {RATE}", "dynamics: 'x1' is repeated on line"),
        ("[-4, 4]", "[4, 4]", "states.x2.range: [4, 4] is empty"),
        ("[-4, 4]", "[-4, .inf]", "states.x2.range: expected a number"),
        ("sample_rate", "sampel_rate", "sampel_rate: unknown key. Did you mean 'sample_rate'"),
        ("sample_rate: 500", "", "sample_rate: missing"),
        ("{equation: x1}", "{equation: atan2(x1, x2)}", "put quotes around"),
        ("{equation: x1}", "{equation: x1, field: position[a]}", "put quotes around"),
        ("c: cos(2*x1) + 2", "c: d\n  d: c", "defined in a circle"),
        ("c: cos", "x1: 1\n  c: cos", "definitions.x1: already declared under 'states'"),
        ("[0.2, 3]}", "[0.2, 3], initial: 0}", "parameters.theta1.initial: 0 is outside its range"),
        ("  x1: {range", "\tx1: {range", "Indent with spaces"),
        ("observer:", "learning: {gain: 3}\nobserver:", "learning.gain: belongs to 'method: integral'"),
        ("observer:", "learning: {when: x1}\nobserver:", "learning.when: in 'x1', this is not a condition"),
        ("theta3: -0.5, ", "", "simulation.parameters.theta3: missing"),
        (
            "states:\n",
            "states:\n" + "".join(f"  s{k}: {{range: [0, 1]}}\n" for k in range(40)),
            "the limit is 40",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_a_wrong_model_exits_2_and_names_the_key(tmp_path, capsys, old, new, says):
    assert old in TEXT
    path = tmp_path / "wrong.yaml"
    path.write_text(TEXT.replace(old, new))
    assert main(["design", str(path), "-o", str(tmp_path / "out.yaml")]) == 2
    message = capsys.readouterr().err
    assert says in message
    assert str(path) in message
    assert len(message) < 600
    assert not (tmp_path / "out.yaml").exists()


@pytest.mark.parametrize("content", [b"", b"\0\1\2", b"- a list", b"x" * 1_000_001], ids=len)
def test_a_file_that_is_no_model(tmp_path, content):
    (tmp_path / "m.yaml").write_bytes(content)
    with pytest.raises(InputError, match=r"m\.yaml: "):
        load_model(tmp_path / "m.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "m.yaml").write_bytes((TEXT + "# 20 °C\n").replace("\n", "\r\n").encode(encoding))
    model = load_model(tmp_path / "m.yaml")
    assert model_hash(model) == model_hash(load_model("two_state")) and model.text.endswith("# 20 °C\n")


def test_a_missing_chardet_is_named_where_a_file_is_not_utf8(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "chardet", None)
    for encoding in ("utf-8", "cp1252"):
        (tmp_path / f"{encoding}.yaml").write_bytes((TEXT + "# 20 °C\n").encode(encoding))
    assert load_model(tmp_path / "utf-8.yaml").text.endswith("# 20 °C\n")
    with pytest.raises(InputError, match="needs chardet"):
        load_model(tmp_path / "cp1252.yaml")


def test_words_that_yaml_or_python_reserve_are_ordinary_names():
    model = parse_model("""
        sample_rate: 1e2
        states: {on: {range: [0, 1]}, n: {range: [0, 1]}}
        parameters: {lambda: {range: [1e-3, 1]}}
        constants: {off: 2}
        definitions: {late: early + 1, early: off*n}
        dynamics: {n: on, on: -lambda*late}
        outputs: {y: on}
    """)
    assert model.plant.function(model.plant.f)([5, 3], [], 0.5).nonzeros() == pytest.approx([-3.5, 5])


def test_a_range_may_be_written_with_pi():
    assert parse_model(TEXT.replace("[-4, 4]", "[-2*pi, pi/2]")).states["x2"].range == (
        -2 * math.pi,
        math.pi / 2,
    )


def test_a_table_is_linear_between_its_points_and_beyond_its_ends():
    curve, _ = edit_model(parse_model(TEXT), {"tables.k": {"x": [0, 1, 3], "y": [1, 3, 2]}}).plant.functions[
        "k"
    ]
    assert [float(curve(ca.SX(x))) for x in (-1, 0.5, 1, 2, 5)] == pytest.approx([-1, 2, 3, 2.5, 1])


def test_only_outputs_that_are_linear_in_the_state_go_to_the_observer():
    outputs = {
        "a": "2*x1 - x2 + 3",
        "b": "x1 + u",
        "d": "x1*x2",
        "e": "x1 + sign(x2)",
        "f": "theta1*x1",
        "g": "abs(x1)",
    }
    plant = edit_model(parse_model(TEXT), {"outputs": outputs, "simulation": None}).plant
    assert (plant.linear, plant.C.tolist(), plant.c.tolist()) == ([0], [[2, -1]], [3])


def test_identity_ignores_wiring_units_spelling_and_the_simulation():
    model = parse_model(TEXT)
    same = {
        "outputs.y.topic": "odom",
        "states.x1.unit": "m",
        "simulation": None,
        "sample_rate": "5e2",
        "name": "x",
    }
    assert model_hash(edit_model(model, {**same, "dynamics.x1": "theta1 * x2"})) == model_hash(model)
    for change in (
        {"states.x1.range": [-3, 4]},
        {"dynamics.x1": "theta1*x2 + 1"},
        {"inputs.u.hold": "linear"},
    ):
        assert model_hash(edit_model(model, change)) != model_hash(model)


def test_every_bundled_model_loads_by_name():
    assert {"two_state", "emps", "pendulum", "tclab", "battery"} < set(bundled_models())
    assert all(load_model(name).name == name for name in bundled_models())
    with pytest.raises(InputError, match="Did you mean 'two_state'"):
        load_model("two_stat")


def test_a_model_far_past_the_limit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("ros_adaptive_observer.model.plant.parse_expression", pytest.fail)
    table = f"tables: {{c: {{x: {list(range(200))}, y: {[k * k for k in range(200)]}}}}}\n"
    calls = "+".join(f"c(x + {k})" for k in range(300))
    text = (
        f"sample_rate: 1\nstates: {{x: {{range: [0, 1]}}}}\n{table}dynamics:\n  x: {calls}\noutputs: {{y: x}}"
    )
    with pytest.raises(InputError, match="the limit is 10,000"):
        parse_model(text)


@pytest.mark.parametrize(
    "parameters",
    [
        "parameters: {a: {range: [0, 2]}, b: {range: [0, 2], initial: 1}}  # note",
        "parameters:\n  a:\n    range: [0, 2]  # note\n  b:\n    initial: 1\n    range:\n    - 0\n    - 2",
        "parameters:\n  a: &same {range: [0, 2]}  # note\n  b: *same",
        "parameters:\n  a: &same\n    range: [0, 2]  # note\n  b:\n    <<: *same\n    unit: 'µ: m'",
        "parameters:\n  a: {\n    range: [0, 2],  # note\n  }\n  b: {range: [0, 2], std: }",
        "inputs: {u: &same {range: [0, 2]}}  # note\nparameters: {a: *same, b: {<<: *same}}",
    ],
)
@pytest.mark.parametrize("ending", ["", "\n"])
def test_values_are_rewritten_in_any_style_of_yaml_and_comments_stay(parameters, ending):
    text = "sample_rate: 1\nstates: {x: {range: [0, 1]}}\ndynamics:\n  x: >\n    a - b*x\noutputs:\n  y: x\n"
    text += parameters + ending
    changes = {
        "parameters.b.std": 2,
        "parameters.a.initial": 0.5,
        "parameters.a.std": 1e-5,
        "parameters.b.initial": 1.5,
    }
    wanted = edit_model(parse_model(text), {**changes, "outputs.y.field": "data[0]", "learning.window": 9})
    written = rewritten(text, wanted.text)
    assert parse_document(written) == parse_document(wanted.text)
    assert "# note" in written and written.startswith("sample_rate: 1\nstates: {x: {range: [0, 1]}}\n")


def test_rewriting_changes_nothing_but_the_value():
    text = "# my rig\n---\nL: [\n  [1, 2],  # x\n  [3, 4],  # v\n]\nx: a*b\n  + c\nmass:   {initial: 1}\n"
    wanted = "L: [[1, 2], [3, 4]]\nx: a*b + c\nmass: {initial: 2}"
    assert rewritten(text, wanted) == text.replace("initial: 1", "initial: 2")


def test_an_equation_in_block_style_is_rewritten_in_place():
    text = TEXT.replace(RATE, "x1: |\n    theta1*x2\n    + 0*x1\n\n  # kept\n  #")
    changed = rewritten(text, edit_model(parse_model(text), {"dynamics.x1": "theta1*x2 + 1"}).text)
    assert changed == TEXT.replace(RATE, "x1: theta1*x2 + 1\n\n  # kept\n  #")
