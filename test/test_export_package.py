"""`export --ros2-control`: all that can be checked of the package without rclcpp and ros2_control."""

import fnmatch
import re
import runpy
import shutil
import subprocess
from unittest import mock
from xml.etree import ElementTree

import pytest
import yaml
from runs import SPRING, variant

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.storage.params_file import params_text
from support import ROOT

PACKAGE_FILES = ["CMakeLists.txt", "controller.cpp", "controllers.yaml", "package.xml", "plugin.xml"]
AWKWARD_TEXT = 'a" */ --> ]]> <b> & ${HOME} {{ 7*7 }} ??/ \\1 # µ 🤖'
CPP_COMPILER = shutil.which("c++")


@pytest.fixture
def export(tmp_path):
    """A function that exports the spring with some keys changed, and returns the exit code."""

    def run(changes, *options, text=SPRING):
        (tmp_path / "params.yaml").write_text(params_text(variant(text, changes)), encoding="utf-8")
        return main(["export", str(tmp_path / "params.yaml"), "-o", str(tmp_path / "code"), *options])

    return run


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "code"


def contents(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def example_parameters(folder, package):
    return yaml.safe_load(contents(folder)["controllers.yaml"])[package]["ros__parameters"]


def tables_of_the_controller(folder, tmp_path):
    """Compiles the controller's two tables, which need no ROS, against the exported filter.

    Returns the default interface and the place of each parameter, and the first value of each estimate.
    """
    (source,) = folder.glob("*.c")
    controller = contents(folder)["controller.cpp"]
    tables = controller[controller.index("using Filter") : controller.index("/* A message of the node")]
    (tmp_path / "tables.cpp").write_text(
        f"""
        #include <cstdio>
        #include <iterator>
        #include <limits>
        #include "{source.with_suffix(".h")}"
        {tables}
        int main() {{
          Filter filter;
          {source.stem}_init(&filter);
          for (auto &one : SOURCES)
            printf("%s\\t%s\\t%zu\\n", one.parameter, one.default_interface, one.place);
          for (auto &one : ESTIMATES) printf("%s\\t%g\\n", one.name, one.array(&filter)[one.place]);
        }}
        """
    )
    commands = [
        [CPP_COMPILER, "-x", "c", "-c", source, "-o", "filter.o"],
        [CPP_COMPILER, "-std=c++17", "-Wtrigraphs", "-Werror", "tables.cpp", "filter.o", "-o", "tables"],
        [tmp_path / "tables"],
    ]
    for command in commands:
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
    return {name: rest for name, *rest in (line.split("\t") for line in done.stdout.splitlines())}


def test_the_flag_adds_a_package_around_the_same_two_files(export, folder):
    assert export({"name": "spring"}) == 0
    alone = contents(folder)
    assert sorted(alone) == ["spring.c", "spring.h"]
    assert export({"name": "spring"}, "--ros2-control") == 0
    assert sorted(contents(folder)) == [*PACKAGE_FILES, *sorted(alone)]
    assert alone.items() < contents(folder).items()


@pytest.mark.parametrize(
    ("name", "stem", "package"),
    [
        ("spring", "spring", "spring_observer"),
        ("My__Arm-2", "My__Arm_2", "my_arm_2_observer"),
        ("3 µ", "model_3", "model_3_observer"),
        ("class", "class", "class_observer"),
        ("rcl", "model_rcl", "model_rcl_observer"),
        ("→", "model", "model_observer"),
    ],
)
def test_the_files_agree_on_a_safe_name(name, stem, package, export, folder):
    assert export({"name": name}, "--ros2-control") == 0
    files = contents(folder)
    assert ElementTree.parse(folder / "package.xml").findtext("name") == package
    assert f"project({package} " in files["CMakeLists.txt"]
    sources = re.search(r"add_library\(\S+ SHARED (.*)\)", files["CMakeLists.txt"])[1].split()
    assert sources == ["controller.cpp", f"{stem}.c"]
    assert set(sources) < set(files)
    library = ElementTree.parse(folder / "plugin.xml").getroot()
    assert library.get("path") == package
    plugin = library.find("class").attrib
    assert f"PLUGINLIB_EXPORT_CLASS({plugin['type']}, {plugin['base_class_type']})" in files["controller.cpp"]
    manager = example_parameters(folder, "controller_manager")
    assert manager == {"update_rate": 100, package: {"type": plugin["name"]}}


def test_it_declares_each_package_that_it_uses(export, folder):
    assert export({}, "--ros2-control") == 0
    files = contents(folder)
    manifest = ElementTree.parse(folder / "package.xml").getroot()
    declared = {entry.text for entry in manifest if entry.tag.endswith("depend")}
    assert set(re.findall(r"find_package\((\w+)", files["CMakeLists.txt"])) == declared
    included = set(re.findall(r"#include <(\w+)/", files["controller.cpp"]))
    assert "controller_interface" in included
    assert included <= declared


@pytest.mark.parametrize(
    ("field", "interface"),
    [
        (None, "spring/y"),
        ("position[left wheel]", "left wheel/position"),
        ("effort['7']", "7/effort"),
        ("interface_values[motor].values[current]", "motor/current"),
        ("position[0]", "spring/y"),
        ("twist.twist.linear.x", "spring/y"),
    ],
)
def test_a_signals_default_interface_follows_its_field(field, interface, export, folder):
    wiring = {"outputs.y.topic": "joint_states", "outputs.y.field": field} if field else {}
    assert export({"name": "spring", **wiring}, "--ros2-control") == 0
    assert example_parameters(folder, "spring_observer") == {
        "inputs": {"u": "spring/u"},
        "outputs": {"y": interface},
        "tuning_topic": "adaptive_observer/tuning",
    }


def test_a_model_with_no_inputs_has_no_empty_section(export, folder):
    unforced = re.sub(r"(?m)^ *inputs:.*\n", "", SPRING).replace("(u + ", "(").replace("/mass", "/2")
    unforced = unforced.replace("mass: {range: [0.5, 5]}, ", "").replace("mass: 2, ", "")
    assert export({"name": "spring"}, "--ros2-control", text=unforced) == 0
    assert list(example_parameters(folder, "spring_observer")) == ["outputs", "tuning_topic"]


def test_an_awkward_name_stays_text(export, folder):
    assert export({"name": f"spring {AWKWARD_TEXT}\x07end"}, "--ros2-control") == 0
    title = f'"spring {AWKWARD_TEXT} end"'
    assert title in ElementTree.parse(folder / "package.xml").findtext("description")
    assert title in ElementTree.parse(folder / "plugin.xml").findtext("class/description")
    for name in ("CMakeLists.txt", "controller.cpp", "controllers.yaml"):
        assert "7*7" not in contents(folder)[name]


@pytest.mark.skipif(not CPP_COMPILER, reason="there is no C++ compiler on PATH")
@pytest.mark.slow
def test_the_controllers_tables_keep_awkward_text_and_fit_the_filter(export, folder, tmp_path):
    text = re.sub(r"\bx\b", "class", re.sub(r"\bv\b", "NAN", SPRING))
    changes = {
        "name": "spring",
        "states.class.unit": AWKWARD_TEXT,
        "states.class.initial": 0.5,
        "states.NAN.initial": -2,
        "derived.twice": "2*class",
        "inputs.u.topic": "joint_states",
        "inputs.u.field": f"effort['{AWKWARD_TEXT}']",
    }
    assert export(changes, "--ros2-control", text=text) == 0
    assert example_parameters(folder, "spring_observer")["inputs"] == {"u": f"{AWKWARD_TEXT}/effort"}
    assert tables_of_the_controller(folder, tmp_path) == {
        "inputs.u": [f"{AWKWARD_TEXT}/effort", "0"],
        "outputs.y": ["spring/y", "1"],
        "class": ["0.5"],
        "class/std": ["3"],
        "NAN": ["-2"],
        "NAN/std": ["8"],
        "twice": ["0"],
    }

    # The filter alone is exported again, from another model.
    assert export({**changes, "derived.thrice": "3*class"}, text=text) == 0
    with pytest.raises(AssertionError, match="Export it again, with --ros2-control"):
        tables_of_the_controller(folder, tmp_path)


@pytest.mark.parametrize("edited", PACKAGE_FILES)
def test_an_edited_file_is_kept_and_then_nothing_is_written(edited, export, folder, capsys):
    assert export({}, "--ros2-control") == 0
    assert export({"inputs.u.scale": 2}, "--ros2-control") == 0
    (folder / edited).write_text(contents(folder)[edited].replace("Do not edit", "I edit"), encoding="utf-8")
    before = contents(folder)
    assert export({"inputs.u.scale": 3}, "--ros2-control") == 2
    assert f"{edited}: -o does not replace this file, since it was edited" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize("own", PACKAGE_FILES)
def test_a_users_own_package_is_not_replaced(own, export, folder, capsys):
    folder.mkdir()
    (folder / own).write_text("mine\n")
    assert export({}, "--ros2-control") == 2
    assert "it has no checksum" in capsys.readouterr().err
    assert contents(folder) == {own: "mine\n"}


def test_every_template_is_package_data(monkeypatch):
    monkeypatch.chdir(ROOT)
    with mock.patch("setuptools.setup") as setup:
        runpy.run_path("setup.py")
    patterns = setup.call_args.kwargs["package_data"]["ros_adaptive_observer.export"]
    export = ROOT / "ros_adaptive_observer" / "export"
    templates = {path.name for path in export.iterdir() if path.suffix != ".py"} - {"__pycache__"}
    assert {f"{name}.j2" for name in PACKAGE_FILES} < templates
    assert {name for pattern in patterns for name in fnmatch.filter(templates, pattern)} == templates
