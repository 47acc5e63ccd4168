"""Finds what a rig does that its model lacks.

An *effect* is a change to the model file, with unknown *sizes* where the file would have numbers. Those are
fitted with θ, like any parameter. Read in this order:

    candidate.py     what a possible effect provides. Each file in kinds/ has those of one kind.
    variant.py       one larger model that holds many candidates, each absent until it is freed.
    trial.py         a fit with some of them, and its cost on data that it was not fitted to.
    rule.py          whether one trial is better than another: the one rule of adoption.
    ranking.py       which candidates are worth a trial.
    stepwise.py      adds, swaps and drops candidates by that rule.
    confirmation.py  tests the choice again, on the final fit.
    search.py        the search as a whole, and what its result means for θ̂.

These serve them: term.py, bend.py and edits.py are what the kinds share, and catalogue.py finds the kinds.
motion.py measures the motion that sets their sizes. findings.py and curves.py are what the user is told.
The package above this one defines z, the memory and a `Work`; its fit.py, a white and an exact fit.
"""
