"""The design tool: what it certifies, what it refuses, and whether its remedies work."""

import re
import sys

import numpy as np
import pytest
from test_bounds import build

from ros_adaptive_observer import InputError, NoCertificateError, design_observer, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.design import LMI_FORMS, design_or_warn
from ros_adaptive_observer.design.printed import printed_gains
from ros_adaptive_observer.design.rates import halve_until_feasible
from ros_adaptive_observer.design.search import pose
from ros_adaptive_observer.design.synthesis import synthesise
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import load_params
from support import ROOT


def two_state(**edits):
    return edit_model(
        load_model("two_state"), {key.replace("__", "."): value for key, value in edits.items()}
    )


def refusal(model, **options):
    with pytest.raises(NoCertificateError) as caught:
        design_observer(model, **options)
    return str(caught.value)


def chain(masses, metre=1.0):
    """Masses in a row, joined by cubic springs and cubic dampers, with `metre` units to the metre."""

    def force(i):
        stretch, speed = (f"({s}{i} - {f'{s}{i - 1}' if i else 0})" for s in "qv")
        spring, damper = (
            f"k{i}*({stretch} + {stretch}**3/{metre**2})",
            f"c{i}*({speed} + {speed}**3/{5 * metre**2})",
        )
        return f"({spring} + {damper})" if i < masses else "u"

    states, dynamics, parameters = {}, {}, {}
    for i in range(masses):
        states |= {f"q{i}": [-metre, metre], f"v{i}": [-2 * metre, 2 * metre]}
        dynamics |= {f"q{i}": f"v{i}", f"v{i}": f"{force(i + 1)} - {force(i)}"}
        parameters |= {f"k{i}": [1, 20], f"c{i}": [0.1, 2]}
    return build(states, dynamics, list(states)[::2], parameters, {"u": [-10 * metre, 10 * metre]}, 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["two_state", "emps", "pendulum", "dc_motor", "tclab", "two_link_arm", "battery"]
)
def test_the_bundled_models_are_certified(name):
    model = load_model(name)
    design = design_observer(model)
    assert design.certified and design.reason == ""
    assert design.certificate.decay_rate == (model.observer.decay_rate or model.sample_rate / 50)


@pytest.mark.slow
def test_a_five_mass_chain_has_the_same_gains_in_millimetres():
    metres, millimetres = design_observer(chain(5)), design_observer(chain(5, 1000.0))
    assert metres.certificate.form == "multiplier"
    assert np.abs(millimetres.gains.L - metres.gains.L).max() < 1e-4 * np.abs(metres.gains.L).max()


def test_gains_scale_with_the_unit_of_a_single_state():
    edits = {"states.velocity.range": [-500, 500], "dynamics.position": "velocity/1000"}
    edits["dynamics.velocity"] = "1000*(force - viscous*velocity/1000 - coulomb*sign(velocity) - offset)/mass"
    model = load_model("emps")
    expected = design_observer(model).gains.L * [[1], [1000]]
    np.testing.assert_allclose(design_observer(edit_model(model, edits)).gains.L, expected, rtol=1e-4)


UNUSUAL = {
    "24 states": lambda: chain(12),
    "all measured": lambda: build({"a": [-1, 1], "b": [0, 9]}, {"a": "b**2", "b": "exp(a)"}, ["a", "b"]),
    "two sensors of one state": lambda: build(
        {"a": [-1, 1], "b": [0, 9]}, {"a": "b", "b": "0"}, ["a", "2*a"]
    ),
    "no linear output": lambda: build(
        {"a": [-1, 1], "b": [-1, 1]}, {"a": "-a/1000 - a**3", "b": "a - b"}, ["a*b"]
    ),
    "stiff": lambda: build(
        {"q": [-1, 1], "w": [-300, 300], "i": [-9, 9]},
        {"q": "w", "w": "300*i", "i": "(-R*i - 0.03*w)/2e-5"},
        ["q"],
        {"R": [1, 5]},
    ),
    "badly scaled": lambda: build(
        {"p": [-1e6, 1e6], "v": [-1e-3, 1e-3], "a": [-1e4, 1e4]},
        {"p": "v", "v": "k*a", "a": "0"},
        ["p"],
        {"k": [1, 2]},
    ),
    "drag on a norm": lambda: build(
        {"x": [-1e3, 1e3], "z": [0, 99], "v": [-9, 9], "w": [-5, 5]},
        {"x": "v", "z": "w", "v": "-c*v*sqrt(v**2 + w**2)", "w": "-c*w*sqrt(v**2 + w**2)"},
        ["x", "z"],
        {"c": [0, 0.3]},
    ),
    "tyre slip": lambda: build(
        {"vx": [3, 40], "vy": [-3, 3], "r": [-1, 1]},
        {"vx": "vy*r", "vy": "-C*atan2(vy + r, vx) - vx*r", "r": "-C*atan2(vy + r, vx)/2"},
        ["vx", "r"],
        {"C": [20, 130]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_plants_are_certified(kind):
    assert design_observer(UNUSUAL[kind]()).certified


def blind_plant(**observer):
    states, dynamics = {"x1": [-1, 1], "x2": [-1, 1]}, {"x1": "-x1", "x2": "a*x2"}
    return build(states, dynamics, ["x1"], {"a": [-1, 0.5]}, observer=observer)


@pytest.mark.parametrize("lmi", LMI_FORMS)
@pytest.mark.parametrize("observer", [{}, {"decay_rate": 0.1}, {"decay_rate": 1e-9}])
def test_a_plant_with_no_observer_is_never_certified(lmi, observer):
    assert re.search("x2 cannot be seen|has no solution", refusal(blind_plant(**observer), lmi=lmi))


def test_the_printed_inequality_is_feasible_where_no_observer_exists():
    model, warnings = blind_plant(decay_rate=0.1), []
    assert printed_gains(model.plant, 0.1) is not None
    assert "inequality is feasible, but its gains have no certificate" in refusal(model, lmi="printed")
    assert not design_observer(model, lmi="printed", certify=False).certified
    assert not design_or_warn(model, warnings.append).certified
    assert "x2 cannot be seen" in warnings[0]
    assert "x2 cannot be seen" in refusal(blind_plant(gains={"L": [5, 5], "l1": [0.5, 3]}))
    for lmi in ("vertex", "multiplier"):  # and the solver fails too, without the test of visibility
        assert all(synthesise(pose(model, lmi, None), rate) is None for rate in (1e-6, 0.1))


def test_printed_gains_that_are_sound_get_their_certificate():
    model = build({"a": [-1, 1], "b": [-1, 1]}, {"a": "b", "b": "-3*b"}, ["a"], observer={"decay_rate": 1})
    design = design_observer(edit_model(model, {"sample_rate": 1e4}), lmi="printed")
    assert design.certified
    np.testing.assert_allclose(design.gains.L, printed_gains(model.plant, 1).L)


def test_the_search_finds_injection_gains_where_the_direct_ones_fail():
    model = two_state(sample_rate=150)
    for lmi in ("vertex", "multiplier"):
        assert synthesise(pose(model, lmi, None), 2) is None
        injection = design_observer(model, lmi=lmi).gains.injection
        assert injection[0, 0, 0] == 1 and injection[0, 1, 0] > 1


@pytest.mark.slow
def test_the_published_gain_is_certified_only_for_a_narrow_box():
    published = {"L": [10.0671, 103.167]}
    assert "Removing observer.gains" in refusal(two_state(observer__gains=published))
    narrow = build(
        {"x1": [-3, 3], "x2": [-4, 4]},
        {"x1": "x2", "x2": "a*x2"},
        ["x1"],
        {"a": [0, 4]},
        sample_rate=500,
        observer={"decay_rate": 2, "gains": published},
    )
    assert design_observer(narrow).gains.L.ravel().tolist() == published["L"]


def test_a_range_that_holds_zero_is_named_and_its_remedy_works():
    message = refusal(two_state(parameters__theta1__range=[-1, 3]))
    assert "theta1's range holds 0, where x2 cannot be seen in y." in message
    ends = re.search(r"\[(\S+), (\S+)\] for theta1 works", message).groups()
    assert design_observer(two_state(parameters__theta1__range=list(ends))).certified


def test_the_fastest_rate_is_named_and_works():
    model = build(
        {"a": [-1, 1], "b": [-1, 1]}, {"a": "-a", "b": "-0.85*b"}, ["a"], observer={"decay_rate": 5}
    )
    rate = float(re.search(r"fastest decay_rate at 100 Hz is about (\S+),", refusal(model))[1])
    assert 0.79 <= rate < 0.85
    assert design_observer(edit_model(model, {"observer.decay_rate": rate})).certified


@pytest.mark.slow
def test_a_sample_rate_that_is_too_low_gets_one_that_works():
    rate = re.search(r"'sample_rate: (\d+)' works", refusal(two_state(sample_rate=50)))[1]
    assert design_observer(two_state(sample_rate=rate)).certified


@pytest.mark.slow
def test_each_hidden_tank_is_kept_from_empty():
    dynamics = {"h": "sqrt(g) - sqrt(h)", "g": "-sqrt(g)", "m": "sqrt(n) - sqrt(m)", "n": "-sqrt(n)"}
    model = build(dict.fromkeys("hgmn", (0, 1)), dynamics, ["h", "m"])
    message = refusal(model)
    assert "sqrt(g) has no slope bound at g = 0." in message
    edits = {
        f"states.{name}.range": ends for *ends, name in re.findall(r"\[(\S+), (\S+)\] for (\w)", message)
    }
    assert len(edits) == 2 and design_observer(edit_model(model, edits)).certified


@pytest.mark.parametrize("limit", [2000, 1024, 700, 300, 5, 1, 0.9])
def test_halving_ends_where_a_walk_would(limit):
    expected = next((1024 / 2**k for k in range(11) if 1024 / 2**k <= limit), None)
    assert halve_until_feasible(lambda rate: rate if rate <= limit else None, 1024) == expected


def test_certify_false_never_raises_and_gives_an_observer_where_one_is_needed():
    assert design_observer(load_model("battery"), certify=False).gains is None
    model = two_state(learning={"method": "integral"}, parameters__theta1__range=[0, 3])
    design = design_observer(model, certify=False)
    assert not design.certified and design.reason
    assert np.linalg.eigvals(np.array([[0, 1], [0, 0]]) - design.gains.L @ model.plant.C).real.max() < -1
    assert Design(model).reason and Design(model).gains is None


def test_without_the_solver_it_warns_and_goes_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    warnings = []
    assert "Clarabel is not installed" in design_or_warn(load_model("emps"), warnings.append).reason
    assert len(warnings) == 1
    assert "pip install clarabel" in refusal(load_model("emps"))


def test_bad_requests_are_input_errors():
    with pytest.raises(InputError, match=r"dynamics\.velocity: the term .*/mass is not affine"):
        design_observer(edit_model(load_model("emps"), {"learning.method": "integral"}))
    with pytest.raises(InputError, match=r"learning\.radius"):
        design_observer(two_state(learning={"method": "integral", "radius": 0.1}))
    with pytest.raises(InputError, match="--lmi multiplier"):
        design_observer(chain(5), lmi="vertex")
    with pytest.raises(InputError, match="vertex"):
        design_observer(load_model("emps"), lmi="vertx")


def test_the_command_exits_3_and_writes_nothing_unless_told_to(tmp_path, capsys):
    source, params = tmp_path / "blind.yaml", tmp_path / "params.yaml"
    source.write_text(blind_plant().text)
    assert main(["design", str(source), "-o", str(params)]) == 3
    assert "--uncertified" in capsys.readouterr().err and not params.exists()
    assert main(["design", str(source), "-o", str(params), "--uncertified"]) == 0
    assert "NOT certified" in capsys.readouterr().out
    assert (load_params(params).certified, load_params(params).model.name) == (False, "blind")
    assert main(["design", str(source), "-o", str(source), "--uncertified"]) == 2
    assert source.read_text() == blind_plant().text


MULTIROTOR = ROOT / "test" / "many_states"


@pytest.mark.slow
def test_a_design_that_runs_out_of_time_says_what_it_tried_and_how_to_go_on(capsys):
    assert main(["design", str(MULTIROTOR / "model.yaml"), "--time-limit", "4"]) == 3
    said = capsys.readouterr().err
    assert "reached its limit of 4 s, after trying the multiplier form at decay rates of 4" in said
    assert "--time-limit 20" in said
    with pytest.raises(InputError, match="time_limit"):
        design_observer(two_state(), time_limit=0)


@pytest.mark.slow
def test_a_long_solve_is_announced_and_stopped():
    """Its first inequality alone takes minutes."""
    names = [f"x{i}" for i in range(30)]
    rates = {
        name: " + ".join(f"sin({names[i - 3 * j - 1]})*{names[i - 5 * j - 2]}" for j in range(4))
        + f" + 9*{names[i - 1]}"
        for i, name in enumerate(names)
    }
    model, lines = build({name: [-1, 1] for name in names}, rates, names[::3]), []
    assert "reached its limit of 8 s" in refusal(model, lmi="step", time_limit=8, progress=lines.append)
    assert "of at most 8: the step form" in lines[0]


@pytest.mark.slow
def test_estimate_goes_on_when_the_design_runs_out_of_time(estimate, capsys, monkeypatch):
    monkeypatch.setattr("ros_adaptive_observer.design.IN_PASSING_SECONDS", 3.0)
    monkeypatch.setattr("ros_adaptive_observer.design.time_limit._QUIET_SECONDS", 0.0)
    summary = estimate(MULTIROTOR / "model.yaml", MULTIROTOR / "log.csv")
    assert not summary["certified"] and summary["parameters"]["kT"]["value"] == pytest.approx(6, rel=0.001)
    said = capsys.readouterr().err
    assert "designing, " in said and "Going on without one" in said
