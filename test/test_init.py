"""`init` writes a model that works, and never replaces a file."""

import json
from pathlib import Path

import pytest

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.bundled import bundled_models
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.loader import load_model


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_model_finds_its_own_truth():
    assert main(["init", "rig"]) == 0
    assert main(["simulate", "rig.yaml", "-o", "log.csv"]) == 0
    assert main(["estimate", "rig.yaml", "log.csv", "--summary", "s.json"]) == 0
    summary = json.loads(Path("s.json").read_text())
    assert (summary["model"], summary["certified"]) == ("rig", True)
    assert [one["value"] for one in summary["parameters"].values()] == pytest.approx([2, 3], rel=0.01)


@pytest.mark.parametrize("source", bundled_models())
def test_a_copy_is_the_same_model_with_its_comments(source):
    assert main(["init", "my: rig #2.yml", "--from", source]) == 0
    copy, original = load_model("my: rig #2.yml"), load_model(source)
    assert (copy.name, model_hash(copy)) == ("my: rig #2", model_hash(original))
    assert copy.text.startswith(original.text.splitlines()[0])
    assert ("#   timeout" in copy.text) != ("urdf:" in copy.text)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["mine"], "exists already"),
        (["new", "--from", "pendulm"], "Did you mean 'pendulum'"),
        (["nowhere/new"], "No such file"),
        ([""], "cannot name a file"),
    ],
)
def test_a_refusal_changes_nothing(words, message, capsys):
    Path("mine.yaml").write_text("precious")
    assert main(["init", *words]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"mine.yaml": "precious"}
