"""What the node says on /diagnostics of its signals and its estimator."""

from collections import Counter
from collections.abc import Callable

from ..estimation.advice import advice
from ..estimation.engine import ContactStatus, Engine
from ..estimation.noise_summary import noise_summary
from ..estimation.results import CONVERGED, LEARNING
from ..estimation.screening.wording import INVALID_SAMPLES
from ..problems import Level, Problem, Subject, sentences
from ..signals.router import Router
from .status import ERROR, RECENT, STALE, WARN, Entry
from .timing import Meter

_SYMPTOMS_OF_SKIPPING = ("late", "gaps", "dropouts", "silences", "filter_restarts", "learning_behind")
"""A node that skips messages causes these itself, so their advice would mislead."""
_SUSPENDED = "Nothing is learned, and no parameter is converged, until the fault under `signals` is mended."
_FEW_STRAYS = 20
_STRAYS = "Stamps disagree with those around them, so arrival is used for those. Check the driver's clock."
_LEVELS = {Level.WARNING: WARN, Level.ERROR: ERROR, Level.NO_DATA: STALE}


class Health:
    def __init__(self, estimator: Engine, router: Router, full_name: Callable[[str], str]) -> None:
        self._full_name = full_name
        self._estimator, self._router = estimator, router
        self._counts: Counter[str] = Counter()
        self._risen: dict[str, int] = {}
        self._reports = 0
        self._changes = len(estimator.learned.changes)  # those of a saved state are no news

    def entries(self, meter: Meter, live: bool, has_skipped_lately: bool) -> list[Entry]:
        """The first is that of the signals. `live` says whether a state is being published."""
        self._reports, estimator = self._reports + 1, self._estimator
        counts = self._router.counts + self._estimator.counts
        counts["time_jumps"] = self._estimator.counts["time_jumps"]
        self._risen.update(dict.fromkeys(counts - self._counts, self._reports))
        self._counts = counts
        problems: dict[Subject, list[Problem]] = {subject: [] for subject in Subject}
        for problem in estimator.problems():
            has_passed = problem.kind in counts and not self._recent(problem.kind)
            if problem.kind == INVALID_SAMPLES and estimator.screen.unmended:
                has_passed = False
            if has_skipped_lately and problem.kind in _SYMPTOMS_OF_SKIPPING:
                continue
            if not has_passed and problem.level is not Level.NORMAL_AT_FIRST:
                problems[problem.subject].append(problem)
        outside = sentences(problems[Subject.CERTIFICATE])
        learning = sentences(problems[Subject.LEARNING])
        contact = estimator.contact_status
        return [
            self._signals(meter, live, sentences(problems[Subject.SIGNALS])),
            self._contact(contact) if contact else self._certificate(outside),
            self._learning(learning),
            *self._parameters(),
        ]

    def _recent(self, key: str) -> bool:
        return self._reports - self._risen.get(key, -RECENT) < RECENT

    def _signals(self, meter: Meter, live: bool, problems: dict[str, str]) -> Entry:
        router, estimator = self._router, self._estimator
        entry = Entry("signals", "Receiving.", {"samples": estimator.samples, **self._counts})
        for topic in router.topics:
            entry.values[f"{topic} rate (Hz)"] = meter.messages[topic] / meter.seconds
            entry.values[f"{topic} delay (s)"] = router.latency.get(topic, "unknown")
        for topic, datum in router.datums().items():
            entry.values[f"{topic} datum"] = ", ".join(f"{number:.11g}" for number in datum)
        for name, noise in zip(estimator.model.outputs, estimator.output_noise.tolist(), strict=True):
            entry.values[f"{name} noise"] = noise
        for problem in router.problems():
            level, sentence = _LEVELS[problem.level], problem.sentence
            if problem.level is Level.NO_DATA:
                level = WARN if live else level
                sentence += f" Its full name is {self._full_name(problem.signal)}."
            entry.add(level, {problem.key: sentence})
        silent = estimator.silent_signals()
        if not live and entry.level not in (STALE, ERROR):
            entry.add(
                STALE,
                {"silent": "No current outputs are arriving, so no state is published. Check the driver."},
            )
        elif live and silent:
            entry.add(
                WARN,
                {"one silent": f"{', '.join(silent)} has stopped; the others carry on. Check its driver."},
            )
        if live:  # it is normal for the first outputs to come a little before the first inputs
            problems.pop("before_inputs", None)
        if self._counts["stray_stamps"] > _FEW_STRAYS and self._recent("stray_stamps"):
            problems["stray_stamps"] = _STRAYS
        entry.add(WARN, problems)
        return entry

    def _certificate(self, outside: dict[str, str]) -> Entry:
        design = self._estimator.design
        entry = Entry(
            "certificate", "Certified, and checked again at the start.", {"certified": design.certified}
        )
        if design.certificate:
            entry.values["decay rate (1/s)"] = design.certificate.decay_rate
        else:
            entry.add(WARN, {"uncertified": f"The observer is not certified. {design.reason}"})
        entry.add(WARN, outside)
        return entry

    def _contact(self, status: ContactStatus) -> Entry:
        if status.touching:
            summary = "Touched."
        elif status.joints_watched:
            summary = "Free."
        else:
            summary = "Not looked for yet."
        values = {
            "contact": status.touching,
            "contacts": status.contacts,
            "joints watched": status.joints_watched,
        }
        return Entry("contact", summary, {**values, "certified": False})

    def _learning(self, problems: dict[str, str]) -> Entry:
        learned, enabled = self._estimator.learned, self._estimator.learning_enabled
        values = {"enabled": enabled, "windows": learned.windows, "excitation": learned.excitation}
        values |= {"changes": len(learned.changes), **self._filter_noise(), **learned.details}
        values["memory (s)"] = learned.memory
        values |= {f"{name} fit": fit for name, fit in learned.fit.items()}
        values |= {f"{name} model error": ratio for name, ratio in learned.model_error.items()}
        entry = Entry("learning", "Learning." if enabled else "Paused.", dict(values))
        if len(learned.changes) > self._changes:
            self._risen["change"] = self._reports
        self._changes = len(learned.changes)
        if self._changes and self._recent("change"):
            sentence = (
                f"The plant changed; this was detected at t = {learned.changes[-1]:.3f} s. Learning it anew."
            )
            entry.add(WARN, {f"change {learned.changes[-1]}": sentence})
        if self._estimator.suspended:
            entry.add(WARN, {"suspended": _SUSPENDED})
        entry.add(WARN, problems)
        return entry

    def _filter_noise(self) -> dict[str, float]:
        """The noise that the state filter expects."""
        summary = noise_summary(self._estimator.model, self._estimator.learned)
        if summary is None:
            return {}
        values = {}
        for group, label in (("outputs", "filter noise"), ("states", "process noise")):
            for name, own in summary[group].items():
                values[f"{name} {label}"] = own["std"]
                if disturbance := own["disturbance"]:
                    kind = "output" if group == "outputs" else "equation"
                    values[f"{name} {kind} disturbance"] = disturbance["std"]
                    values[f"{name} {kind} disturbance time (s)"] = disturbance["correlation_time"]
        return values

    def _parameters(self) -> list[Entry]:
        model, learned = self._estimator.model, self._estimator.learned
        remedies, entries = advice(model, learned, live=True), []
        rows = zip(
            model.parameters.items(),
            learned.values.tolist(),
            learned.std.tolist(),
            learned.bias.tolist(),
            learned.status,
            strict=True,
        )
        for (name, parameter), value, std, bias, status in rows:
            values = {"value": value, "std": std, "bias": bias, "unit": parameter.unit, "status": status}
            entries.append(Entry(f"parameter {name}", status, dict(values)))
            if status != CONVERGED:
                # Not knowing yet is how every run starts, so it is not worth a line in the log.
                key = "" if status == LEARNING or learned.windows < 4 else f"{name} {status}"
                remedy = _SUSPENDED if self._estimator.suspended else remedies[name]
                entries[-1].add(WARN, {key: f"{status}: {remedy}"})
        return entries
