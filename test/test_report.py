"""The report: its thinning, its text, and the page in a real browser."""

import shutil

import numpy as np
import pytest
from runs import SPRING, designed, estimated, simulated

from ros_adaptive_observer import design_observer, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.estimation.results import Effect, ParameterEstimate, TermCurve, Trace
from ros_adaptive_observer.estimation.validation import Validation, own_run
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.spec import MAX_NAMES, MAX_SIGNALS
from ros_adaptive_observer.report import History, render_report
from ros_adaptive_observer.report.wording import grade, rounded

MODEL = load_model("two_state")
NAME = "<script>window.ran = 1</script>"
UNIT = "</script><img src=x onerror='window.ran = 1'>{{ 7*7 }}"


def learned(model=MODEL, **fields):
    count = len(model.parameters)
    fields = {"status": ("converged",) * count, "bias_covariance": np.zeros((count, count)), **fields}
    return ParameterEstimate(np.full(count, 0.5), 1e-4 * np.eye(count), **fields)


def trace(t, known, model=MODEL):
    def waves(names):
        return np.sin(t[:, None] + np.arange(len(names)))

    state, y = waves(model.states), waves(model.outputs)
    derived = waves(model.derived)
    return Trace(t, state, 0.01 + 0 * state, derived, 0.01 + 0 * derived, y, 0.01 * y, known)


@pytest.mark.slow
def test_a_million_samples_are_thinned_and_keep_their_spikes():
    history, known = History(MODEL), learned()
    for start in range(0, 1_000_000, 5000):
        piece = trace(np.arange(start, start + 5000) / 500, known)
        if start == 125_000:
            piece.state[77, 1], piece.state[4000, 1] = 50, -60
        history.add(piece)
    history.flush()
    t, x2, _ = history.states[1].rows.T
    assert 1000 < len(t) <= history.points and (np.diff(t) > 0).all()
    assert (t[0], t[-1]) == (0, 999_999 / 500)
    assert t[np.abs(x2) > 1].tolist() == [125_077 / 500, 129_000 / 500]


def test_the_time_axis_starts_at_zero_and_carries_on_after_a_jump_back():
    history, t = History(MODEL), 1.7e9 + np.arange(500) / 500
    history.add(trace(t, learned()))
    history.add(trace(t, learned(changes=(1.7e9 + 0.5,))))
    history.flush()
    assert history.states[0].rows[:, 0] == pytest.approx(np.arange(1000) / 500, abs=1e-6)
    assert history.changes == pytest.approx([1.5])


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (95.10893, 0.11, "95.11"),
        (1.2e-4, 3e-8, "0.000120000"),
        (203.4, 40, "203"),
        (0.0, 1, "0"),
        (2.0, 0, "2"),
    ],
)
def test_a_value_is_rounded_to_its_error_bar(value, std, text):
    assert rounded(value, std) == text


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"fit": {"y": 0.999}}, "good"),
        ({"fit": {"y": 0.9}}, "open"),
        ({"fit": {"y": 0.2}}, "bad"),
        ({"effects": (Effect("lag", "y", 0.1, 0.01, False),)}, "open"),
        ({"status": ("converged", "learning")}, "open"),
        ({"status": ("converged", "misfit")}, "bad"),
    ],
)
def test_the_banner_follows_the_statuses_and_the_fit(fields, expected):
    assert grade(learned(**fields)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("source", "span"), [(SPRING, np.inf), ("two_state", 2)], ids=["stable", "unstable"])
def test_the_models_own_run_is_free_unless_it_would_blow_up(source, span):
    run = simulated(source, 30)
    own = own_run(estimated(designed(source), run).estimator.engine, lambda: [(run.t, run.values)], 30)
    assert own.span == span and np.abs(own.simulated - own.measured)[own.t > 2].mean() < 0.02


@pytest.mark.slow
def test_the_models_own_run_shows_what_a_prediction_hides():
    run = simulated(SPRING, 30, {"definitions.extra": "-3*x^3"})
    scores = own_run(
        estimated(designed(SPRING), run).estimator.engine, lambda: [(run.t, run.values)], 30
    ).scores["y"]
    assert scores["rmse"] > 10 * scores["prediction_rmse"]


def test_the_largest_model_stays_under_ten_megabytes():
    many = range(MAX_SIGNALS)
    model = parse_model(
        f"sample_rate: 10\nstates: { ({f'x{k}': {'range': [-1, 1]} for k in many}) }\n"
        f"parameters: { ({f'p{k}': {'range': [0, 1]} for k in many}) }\n"
        f"dynamics: { ({f'x{k}': f'-p{k}*x{k}' for k in many}) }\n"
        f"outputs: { ({f'y{k}': f'x{k}' for k in many}) }\n"
        f"derived: { ({f'd{k}': 'x0' for k in range(MAX_NAMES)}) }"
    )
    history = History(model)
    for k in range(history.points - 5):
        history.add(trace(np.array([k / 10]), learned(model, excitation=1.0), model))
    t = np.arange(history.points) / 10
    values = np.ones((t.size, MAX_SIGNALS))
    validation = Validation({}, t, values, values)
    page = render_report(
        Design(model),
        history,
        learned(model),
        runs=dict.fromkeys("abc", validation),
        validation=validation,
        truth=(t, values, values),
    )
    assert len(page.encode()) < 10e6


def test_a_plain_observer_with_no_samples_still_gets_a_page():
    model = parse_model("sample_rate: 10\nstates: {x: {range: [0, 1]}}\ndynamics: {x: -x}\noutputs: {y: x}")
    page = render_report(Design(model, reason="<b>why</b>"), History(model), learned(model))
    assert "no unknown parameters" in page and "&lt;b&gt;why" in page


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    model = edit_model(MODEL, {"name": NAME, "parameters.theta1.unit": "=1+1", "states.x2.unit": UNIT})
    status = ("converged", "confounded", "confounded", "at_bound")
    by_memory = np.array([[0.1, *[0.4] * 4], [np.inf, *[0.5] * 4]])
    effects = (Effect("delay", "u", 0.004, 1e-4, True),)
    known = learned(
        status=status,
        partners={1: 2, 2: 1},
        changes=(4.0,),
        excitation=9.0,
        by_memory=by_memory,
        effects=effects,
        curves=(
            TermCurve("a term", "x2", np.array([[0, 0], [1, 1.0]]), np.array([[0.5, 0.4], [0.6, np.nan]])),
        ),
    )
    history, t = History(model), np.arange(5000) / 500
    t[4000:] += 3600
    history.add(trace(t, known))
    scores = {"y": {"rmse": None, "mae": None, "prediction_rmse": 0.001}}
    validation = Validation(scores, t, t[:, None], np.full((t.size, 1), np.nan))
    run = Validation(scores, t, t[:, None], t[:, None])
    truth = (t, np.ones((t.size, 2)), np.ones((t.size, 4)))
    path = tmp_path_factory.mktemp("report") / "report.html"
    page = render_report(
        design_observer(model),
        history,
        known,
        problems={"a": UNIT, "b": "Set `hold`."},
        runs={NAME: run, "b.csv": run},
        recordings={NAME: known, "b.csv": known},
        validation=validation,
        truth=truth,
    )
    path.write_text(page, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("there is no Chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_in_a_browser(browser, report, width):
    phone = width < 600
    page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=phone, is_mobile=phone)
    errors, requests = [], []
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)

    assert page.inner_text("h1") == NAME and page.evaluate("window.ran") is None
    verdict = page.inner_text("#verdict")
    assert (
        "1 of 4 parameters converged" in verdict and "0.500 =1+1" in verdict and "0.480 to 0.520" in verdict
    )
    assert "theta2 cannot be told from theta3" in verdict and "detected at 4.0 s" in verdict
    assert UNIT in page.inner_text("#problems") and UNIT in page.inner_text("#states")
    assert page.inner_text("#problems code") == "hold" and "`" not in page.inner_text("main")
    assert page.inner_text("#effects code") == "inputs.u.delay: 0.004" and NAME in page.inner_text(
        "#recordings"
    )
    assert UNIT in page.inner_text("#effects figcaption") and page.locator("#effects .point").count() == 1
    assert page.get_attribute(".verdict", "class") == "verdict bad"
    ticks = page.locator("#states .panel").first.locator(".xtick").all_text_contents()
    assert {"2 s", "6 s"} <= set(ticks) and "2000 s" not in ticks  # the gap is closed
    assert "diverges" in page.inner_text("#validation")
    sections = page.eval_on_selector_all("section", "all => all.map(one => one.id).join(' ')")
    assert sections == (
        "verdict outputs effects problems recordings memory parameters states residuals correlations "
        "excitation validation certificate"
    )
    assert page.locator(".panel").count() == page.locator(".panel:has(.scatterlayer .js-line)").count() == 16
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    if not phone:
        page.locator("#states .panel").first.scroll_into_view_if_needed()
        box = page.locator("#states .panel").first.bounding_box()
        page.mouse.move(box["x"] + 150, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 250, box["y"] + 100, steps=4)
        page.mouse.up()
        page.wait_for_selector("#residuals .xtick:has-text('2.5 s')")  # another plot has followed the zoom
    assert errors == [] and requests == [report.as_uri()]
    page.close()
