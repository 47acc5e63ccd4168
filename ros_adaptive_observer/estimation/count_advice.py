"""What a user can do about each kind of sample or window that the estimator has dropped or repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..problems import Problem, Subject

COUNTED = (
    Problem("not_finite", "Samples were NaN or infinite, and count as missing ({}).", "Check the driver."),
    Problem(
        "late",
        "Samples came after their time had been consumed ({}).",
        "Raise `horizon`, or check the clocks.",
    ),
    Problem("duplicate", "Samples repeated a stamp, and replaced the earlier one ({})."),
    Problem(
        "out_of_order",
        "Samples came no later than the one before, and were left out ({}).",
        "Check the stamps.",
    ),
    Problem(
        "silences",
        "The joint states paused for longer than half a window ({}), and nothing is known of the efforts "
        "then.",
        "Check the driver and the network, and that sample_rate is not above their rate.",
    ),
    Problem("overflow", "Rows were dropped from a full buffer ({}).", "Call advance() more often."),
    Problem(
        "before_inputs",
        "Outputs came before the first value of an input ({}).",
        "Give the input an `initial`.",
    ),
    Problem(
        "wild",
        "Samples that spike away from their neighbours were kept out of the learning ({}).",
        "If there are many, check the sensor and its cable.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "jumps",
        "A measurement jumped, and the jump was not learned from ({}).",
        "If that was real motion, widen the ranges of the states.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "gaps",
        "The outputs had a gap ({}), after which the states that could have changed were found anew.",
        "Check the driver and the network.",
    ),
    Problem(
        "dropouts",
        "All signals dropped out briefly ({}).",
        "The state was predicted through that, and nothing was learned from it. Check the driver and the "
        "network.",
    ),
    Problem("time_jumps", "A jump back in time restarted the state ({}); the parameters were kept."),
    Problem(
        "filter_restarts",
        "The filter was restarted ({}).",
        "That is normal after a jump or a change; if it goes on, the model or its ranges are wrong.",
    ),
    Problem(
        "outside_ranges",
        "Samples found the plant outside its declared ranges ({}), which the certificate does not cover.",
        "Check the units of the signals. If those are right, widen the ranges and design again.",
        subject=Subject.CERTIFICATE,
    ),
    Problem(
        "disturbances",
        "Windows that fitted no parameters were left out ({}).",
        "Pause learning while the plant is pushed or braked, or set `learning.when`.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "seen_before",
        "Samples repeated earlier ones, as those of a looped bag do, and were not learned from again ({}).",
        subject=Subject.LEARNING,
    ),
    Problem(
        "undefined",
        "The equations gave NaN or overflowed on a window ({}).",
        "Check that they hold over all the ranges, and that the ranges hold the plant.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "learning_skipped",
        "Rows were not learned from, because learning fell behind ({}).",
        "Lower sample_rate, install a C compiler, or call learn() more often.",
        subject=Subject.LEARNING,
    ),
)
"""A problem for each cause that is counted. Its `cause` has a place for the count."""


def count_problems(counts: Mapping[str, int], outside: Sequence[str] = ()) -> list[Problem]:
    """`outside` names the states and inputs that have left their ranges."""
    problems = []
    for problem in COUNTED:
        if count := counts.get(problem.kind):
            problem = replace(problem, cause=problem.cause.format(f"count: {count:,}"))
            if problem.kind == "outside_ranges":
                problem = replace(problem, remedy=f"{problem.remedy} Outside: {', '.join(outside)}.")
            problems.append(problem)
    return problems
