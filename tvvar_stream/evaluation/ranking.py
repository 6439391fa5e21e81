"""Internal: a finished tournament as evidence. This is what ``tvvar tune --json`` prints."""

import math
from collections.abc import Iterator
from typing import Any

from tvvar_stream.evaluation.bayes import grade
from tvvar_stream.evaluation.grid import Candidate
from tvvar_stream.evaluation.tournament import Standings, Tournament

_FLAGS = {"order": "--orders", "delta": "--deltas", "beta": "--betas"}
_BOUNDS = {"order": (0,), "delta": (1,), "beta": (1,)}


def ranking(tournament: Tournament) -> dict[str, Any]:
    standings = tournament.standings()
    ranked = sorted(standings.totals, key=lambda each: -standings.totals[each])  # ties go to the lower order
    top = standings.totals[ranked[0]]
    evidence = math.fsum(math.exp(total - top) for total in standings.totals.values())

    def figures(total: float) -> dict[str, float]:
        return {"log_score": total / standings.scored, "log_bayes_factor": total - top}

    def entry(candidate: Candidate) -> dict[str, Any]:
        total = standings.totals[candidate]
        return candidate._asdict() | figures(total) | {"probability": math.exp(total - top) / evidence}

    return {
        "symbols": list(tournament.names),
        "observations": tournament.rows,
        "scored": standings.scored,
        "best": ranked[0]._asdict(),
        "candidates": [entry(candidate) for candidate in ranked],
        "auto": figures(standings.auto_total),
        "verdict": [*_verdict(standings, ranked), *_cautions(tournament, standings, ranked[0])],
    }


def _verdict(standings: Standings, ranked: list[Candidate]) -> Iterator[str]:
    best, top = ranked[0], standings.totals[ranked[0]]
    yield f"The best candidate has order {best.order}, delta {best.delta:g} and beta {best.beta:g}."
    if rival := next((each for each in ranked if each.order != best.order), None):
        lead = top - standings.totals[rival]
        yield (
            f"The evidence for order {best.order} over order {rival.order} is {grade(lead)} "
            f"(log Bayes factor {lead:,.1f})."
        )
    lead = standings.auto_total - top
    if lead > 0:
        yield (
            f"AutoTVVAR, the default, forecast better than every candidate (log Bayes factor {lead:,.1f}), "
            "so keep it unless you need the paper's model."
        )
    else:
        yield (
            f"It forecast better than AutoTVVAR, the default (log Bayes factor {-lead:,.1f}), "
            "though it was chosen with hindsight on these rows."
        )


def _cautions(tournament: Tournament, standings: Standings, best: Candidate) -> Iterator[str]:
    if standings.orders_left_out:
        orders = ", ".join(map(str, standings.orders_left_out))
        yield f"There are too few rows to judge these orders, which were left out: {orders}."
    for name, value in best._asdict().items():
        tried = {getattr(each, name) for each in standings.totals}
        cut_short = name == "order" and standings.orders_left_out
        if (
            len(tried) > 1
            and value in (min(tried), max(tried))
            and value not in _BOUNDS[name]
            and not cut_short
        ):
            side = "lowest" if value == min(tried) else "highest"
            yield f"The best {name} is the {side} tried; {_FLAGS[name]} can look beyond it."
    if (share := tournament.zeros / tournament.values) > 0.25:
        yield (
            f"{share:.0%} of the values are exactly zero, which flatters narrow forecasts. "
            "Wider bars would give a fairer ranking."
        )
