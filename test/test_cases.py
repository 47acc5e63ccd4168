"""Simulated recordings in the shapes that real tools save. The plant is speed' = 4·u − a·speed."""

import pytest
from reading import CASES, estimate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", sorted(folder.name for folder in CASES.iterdir()))
def test_a_case_gives_the_true_parameters_with_no_option(case, tmp_path):
    log = next(path for path in (CASES / case).iterdir() if path.name != "model.yaml")
    summary, values = estimate(tmp_path, CASES / case / "model.yaml", log)
    assert values == pytest.approx([4, 0.2 if case == "cycler_slash_units" else 5], rel=0.02)
    assert ("spaced evenly" in " ".join(summary["problems"].values())) == (case == "bunched_times")
