"""What a model reports, row by row, while it learns a block of rows in one compiled call."""

from typing import NamedTuple

from tvvar_stream._types import Bools, Floats


class Trace(NamedTuple):
    """n rows of p series, in the caller's column order."""

    # Row i judged by the forecast made before it. NaN where it was missing or had no forecast yet.
    log_score: Floats  # (n,) the joint log density of the observed part
    pit: Floats  # (n, p) each series' forecast probability of a value below the one seen

    # The one-step forecast made after learning row i. Finite, with cov positive definite, where ready.
    ready: Bools  # (n,) once true, always true
    mean: Floats  # (n, p)
    cov: Floats  # (n, p, p)
    lower: Floats  # (n, p) the central interval
    upper: Floats  # (n, p)
    dof: Floats  # (n,) above 2; for a mixture, that of the one Student t whose tails are most like it
    members: Floats  # (n, members) the weights of the mixture; a single column of ones for one model
