"""Finds the samples that are no measurement, and keeps them from the filter and the learner.

    samples ─▶ screen ─▶ timeline ─▶ rows ─▶ excerpt ─▶ suspects ─▶ trial ─▶ faults
                 ▲                                                             │
                 └─────────────────────────── rules ───────────────────────────┘

The samples alone cannot tell a failed read from a stop command, or a sensor's limit from a hard stop. So they
only give *suspects*. A *trial* fits the model without those, and the plant's response decides. A suspect that
it confirms is a *fault*, whose *rule* the *screen* applies from then on. The *inspector* runs all that on an
*excerpt* of the latest rows.
"""
