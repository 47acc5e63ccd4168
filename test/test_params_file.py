"""The params file, through this package's reader, PyYAML and the real rclpy."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from ros_adaptive_observer import InputError, NoCertificateError, design_observer, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.model.bundled import bundled_models
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.storage.params_file import (
    DESIGN_KEYS,
    design_from_parameters,
    is_params_file,
    load_params,
    params_text,
)
from support import environment

RELEASED = Path(__file__).with_name("released")
HOSTILE = [
    '# "quotes", \\, µ and 🙂\n{}\n\n\n',
    "\n\n   # indented first\n---\n{}...\n",
    "{}# a comment\u2028# split by Unicode\x85# twice",
    "{}#\ttab\n#    certified: false\n# /**:\n# ros__parameters:",
    "{}# a trailing space \n   \n# ...\n",
]


@pytest.fixture(scope="module")
def design():
    return design_observer(load_model("two_state"), lmi="multiplier")


def saved(tmp_path, text):
    path = tmp_path / "params.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def values_of(text):
    return yaml.safe_load(text)["/**"]["ros__parameters"]


def retexted(design, frame):
    return dataclasses.replace(design, model=parse_model(frame.format(design.model.text)))


def test_a_design_comes_back_exactly(design, tmp_path):
    text = params_text(design)
    assert set(values_of(text)) == set(DESIGN_KEYS) - {"reason", "gains.nonlinear_outputs"}
    for loaded in (
        load_params(saved(tmp_path, text)),
        design_from_parameters({**values_of(text), "x": 1}, ""),
    ):
        assert params_text(loaded) == text
        assert np.array_equal(loaded.certificate.P, design.certificate.P)


@pytest.mark.parametrize("name", ["battery", "two_state_paper"])
def test_an_uncertified_file_says_so(name, tmp_path):
    design = design_observer(edit_model(load_model(name), {"observer.certify": False}))
    loaded = load_params(saved(tmp_path, params_text(design)))
    assert not loaded.certified and "certify: false" in loaded.reason
    assert (loaded.gains is None) == (name == "battery")


@pytest.mark.parametrize("frame", HOSTILE)
def test_no_text_breaks_out_of_the_block(design, frame, tmp_path):
    odd = Design(retexted(design, frame).model, reason='a "reason"\n    certified: true')
    values = values_of(params_text(odd))
    assert (values["model"], values["reason"], values["certified"]) == (odd.model.text, odd.reason, False)
    assert load_params(saved(tmp_path, params_text(odd))).model.text == odd.model.text


def test_a_model_with_a_tab_or_a_trailing_space_stays_readable(design):
    text = params_text(retexted(design, "#\tmy plant \n{}"))
    assert "    model: |\n      #\tmy plant \n" in text


@pytest.mark.parametrize("name", ["y", "n", "off", "1e3", "007"])
def test_a_name_that_ros_would_take_for_a_boolean_or_a_number_is_quoted(design, name):
    renamed = dataclasses.replace(design, model=edit_model(design.model, {"name": name}))
    assert f'model_name: "{name}"\n' in params_text(renamed)


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ("theta1*x2", "2*theta1*x2", InputError, "edited after the design.*`design` again"),
        ("format_version: 3", "format_version: 99", InputError, "newer than this release"),
        ("    model_hash", "    # model_hash", InputError, "model_hash: missing"),
        ("gains.L: [", "gains.L: [1.0, ", InputError, "gains.L: expected a list of 2"),
        ("injection: [1.0", "injection: [.nan", InputError, "gains.injection: expected a number"),
        ("gains.groups: 1", "gains.groups: 2", InputError, "1 or 3"),
        ("certificate.form", "certificate.from", InputError, "unknown key"),
        ("certified: true", "certified: maybe", InputError, "true or false"),
        ("# autostart: false", "observer.decay_rate: 3", InputError, "observer.decay_rate: the gains depend"),
        ("# autostart: false", "outputs.y.topik: a", InputError, "Did you mean 'topic'"),
        ("# autostart: false", "states.x1.unit.a.b: [", InputError, "not valid YAML"),
        ("gains.L: [", "gains.L: [-", NoCertificateError, "does not decay"),
        ("decay_rate: 2.0", "decay_rate: 20.0", NoCertificateError, "does not decay"),
    ],
)
def test_a_damaged_file_is_refused(design, tmp_path, old, new, error, message):
    assert old in params_text(design)
    with pytest.raises(error, match=f"params.yaml: .*{message}"):
        load_params(saved(tmp_path, params_text(design).replace(old, new)))


def test_a_bare_model_is_no_design(design):
    with pytest.raises(InputError, match=r"model_hash: missing.*not the model alone"):
        design_from_parameters({"model": design.model.text}, "the node")


def test_wiring_applies_whether_dotted_or_nested(design, tmp_path):
    text = (
        params_text(design)
        .replace("# outputs.y.topic", "outputs.y.topic")
        .replace("# state_file", "state_file")
    )
    text += "    simulation:\n      parameters: {theta1: 2.0}\n"
    loaded = load_params(saved(tmp_path, text.replace("/**:", "robot:\n observer:")))
    assert loaded.certified
    assert loaded.model.outputs["y"].topic == "joint_states"
    assert loaded.model.simulation.parameters["theta1"] == 2


def test_params_files_are_told_from_models(design, tmp_path):
    assert is_params_file(saved(tmp_path, params_text(design)))
    assert not any(map(is_params_file, [*bundled_models().values(), tmp_path, "two_state"]))
    assert not is_params_file(saved(tmp_path, retexted(design, HOSTILE[3]).model.text))


READER = """
import sys, rclpy
import ros_adaptive_observer.cli.estimator, ros_adaptive_observer.nodes.estimator_node
from ros_adaptive_observer.storage.params_file import design_from_parameters, params_text
for path in sys.argv[1:]:
    rclpy.init(args=["--ros-args", "--params-file", path])
    node = rclpy.create_node("any", namespace="robot", automatically_declare_parameters_from_overrides=True)
    values = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    assert params_text(design_from_parameters(values, path)) == open(path, encoding="utf-8").read(), path
    node.destroy_node()
    rclpy.shutdown()
assert not {"cvxpy", "clarabel", "chardet", "tabulate", "tqdm"} & sys.modules.keys()
"""


@pytest.mark.slow
def test_rclpy_loads_it_and_the_node_needs_none_of_the_commands_libraries(design, tmp_path):
    pytest.importorskip("rclpy")
    designs = [design, design_observer(load_model("tclab")), design_observer(load_model("battery"))]
    paths = []
    for k, each in enumerate(designs + [retexted(design, frame) for frame in HOSTILE]):
        paths.append(tmp_path / f"{k}.yaml")
        paths[-1].write_text(params_text(each), encoding="utf-8")
    (tmp_path / "reader.py").write_text(READER)
    run = subprocess.run(
        [sys.executable, tmp_path / "reader.py", *paths],
        env=environment(ROS_DOMAIN_ID=str(70 + os.getpid() % 20)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == 0, run.stderr


def test_a_file_of_format_2_still_opens():
    design = load_params(RELEASED / "strut_v2.params.yaml")
    assert (design.certificate.form, design.gains.nonlinear, design.gains.L.shape) == ("step", (1,), (4, 2))
    assert params_text(design).count("format_version: 3") == 1
    assert np.array_equal(design_from_parameters(values_of(params_text(design)), "").gains.L, design.gains.L)


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ('outputs: ["pressure"]', 'outputs: ["travel"]', InputError, "not linear, each once"),
        ('outputs: ["pressure"]', 'outputs: ["pressure", "pressure"]', InputError, "not linear, each once"),
        ('outputs: ["pressure"]', "outputs: pressure", InputError, "expected a list"),
        ("gains.nonlinear_outputs", "# gains.nonlinear_outputs", InputError, "gains.L: expected a list of 4"),
        ('form: "step"', 'form: "multiplier"', NoCertificateError, "too high for 50 Hz"),
    ],
)
def test_a_damaged_file_of_format_2_is_refused(tmp_path, old, new, error, message):
    text = (RELEASED / "strut_v2.params.yaml").read_text()
    assert old in text
    with pytest.raises(error, match=message):
        load_params(saved(tmp_path, text.replace(old, new)))
