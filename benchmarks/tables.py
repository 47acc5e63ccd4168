"""Results as Markdown tables, and the plot of error against cost."""

import math
from pathlib import Path
from typing import Any

Results = dict[tuple[str, str], dict[str, Any]]
NAMES = {
    "product": "this package",
    "ekf": "EKF",
    "ukf": "UKF",
    "least_squares": "least squares",
    "mhe": "MHE",
}


def cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "∞"
    if value and not 0.01 <= abs(value) < 1e6:
        return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(rows: list[dict[str, Any]]) -> str:
    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([cell(value) for value in row.values()] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def accuracy(results: Results, bounds: dict[str, float]) -> str:
    errors: dict[str, dict[str, Any]] = {}
    costs: dict[str, dict[str, Any]] = {}
    for (problem, method), result in results.items():
        lost = f" ({result['diverged']})" if result["diverged"] else ""
        row = errors.setdefault(problem, {"problem": problem, "bound": bounds.get(problem, "")})
        row[NAMES[method]] = f"{cell(result['median'])} / {cell(result['worst'])}{lost}"
        costs.setdefault(problem, {"µs per sample": problem})[NAMES[method]] = result["microseconds"]
    return f"median / worst (diverged)\n\n{table(list(errors.values()))}\n\n{table(list(costs.values()))}"


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    problems = list(dict.fromkeys(problem for problem, _ in results))
    figure = Figure(figsize=(13, 6), layout="constrained")
    panels = dict(zip(problems, figure.subplots(2, 5, sharex=True).flat, strict=False))
    for (problem, method), result in results.items():
        panel, cost, k = panels[problem], result["microseconds"], list(NAMES).index(method)
        worst = min(result["worst"], 100 * result["median"] + 10)
        panel.loglog([cost, cost], [result["median"], worst], color=f"C{k}", linewidth=1)
        panel.loglog(
            cost, result["median"], "*osD^"[k], color=f"C{k}", markersize=7 if k else 13, label=NAMES[method]
        )
        panel.set_title(problem, fontsize=10)
        panel.grid(True, alpha=0.3)
    figure.supxlabel("microseconds per sample")
    figure.supylabel("error: the median, and a line up to the worst")
    figure.legend(*panels[problems[0]].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90)
