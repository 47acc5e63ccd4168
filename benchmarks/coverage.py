"""How often 95% intervals hold the truth, over seeded runs of the paper's plant from random starts."""

from typing import Any

import numpy as np

from .problems import random_start, run_product, simulated

RUNS, SECONDS = 200, 12


def measure() -> list[list[dict[str, Any]]]:
    parameters, states, converged, worst = [], [], [], 0.0
    for seed in range(RUNS):
        run = simulated("two_state", SECONDS, seed=seed)
        estimator, traces = run_product(random_start("two_state", seed), run.t, run.values)
        for learned in (*(trace.learned for trace in traces), estimator.learned):
            scores, claimed = (
                np.abs(learned.values - run.parameters[0]) / learned.std,
                np.array(learned.status) == "converged",
            )
            worst = max(worst, scores[claimed].max(initial=0))
        parameters.append(scores < 1.96)
        converged.append(claimed)
        errors = np.concatenate([trace.state for trace in traces]) - run.states
        states.append(np.mean(np.abs(errors) < 1.96 * np.concatenate([trace.state_std for trace in traces])))
    shares = {"parameters covered": parameters, "states covered": states, "converged at the end": converged}
    row = {"runs": RUNS, **{name: f"{np.mean(share):.1%}" for name, share in shares.items()}}
    return [[{**row, "worst converged parameter (σ)": float(worst)}]]
