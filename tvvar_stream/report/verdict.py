"""The comparisons in plain sentences."""

from typing import Any, NamedTuple

BETTER, WORSE, NOISE, TOO_FEW = "better", "worse", "within noise", "too few bars"
FEWEST_BARS = 100

_MANY_UNMOVED = 0.2
_VERBS = {
    BETTER: "beat",
    WORSE: "lose to",
    NOISE: "cannot be told apart from",
    TOO_FEW: "cannot yet be judged against",
}


class Finding(NamedTuple):
    against: str
    outcome: str
    figure: str
    sentence: str


def sentences(comparison: dict[str, Any]) -> list[str]:
    return [finding.sentence for finding in findings(comparison)] + caveats(comparison)


def findings(comparison: dict[str, Any]) -> list[Finding]:
    found = [
        _point_finding(comparison[key], baseline)
        for key, baseline in (("zero", "the zero forecast"), ("no_change", "the no-change forecast"))
        if comparison[key]
    ]
    if comparison["ewma"]:
        found.append(_density_finding(comparison["ewma"]))
    if comparison["equal_weight"]:
        found.append(_portfolio_finding(comparison["equal_weight"], comparison["rules"]))
    return found


def caveats(comparison: dict[str, Any]) -> list[str]:
    unmoved = comparison["unmoved_share"]
    if unmoved is None:
        return ["The run ended before any forecast could be checked, so there is nothing to judge."]
    if unmoved > _MANY_UNMOVED:
        return [
            f"In {unmoved:.0%} of the observations nothing moved, so log scores say little here: "
            "go by coverage and risk, or use longer bars."
        ]
    return []


def percent(value: float | None, *, signed: bool = False) -> str:
    """With enough digits for the small figures of intraday data."""
    if value is None:
        return "n/a"
    size, sign = abs(value) * 100, "−" if value < 0 else "+" if signed and value else ""
    if size >= 1e6 or 0 < size < 1e-4:
        return f"{sign}{size:.1e}%"
    decimals = (
        0 if size >= 100 else 1 if size >= 1 or not size else 2 if size >= 0.1 else 3 if size >= 0.01 else 4
    )
    return f"{sign}{size:,.{decimals}f}%"


def _direction(change: float) -> str:
    return "higher" if change > 0 else "lower"


def _ending(figures: dict[str, Any]) -> str:
    if figures["outcome"] == TOO_FEW:
        return f", but the test needs {FEWEST_BARS} bars and has {figures['bars']}."
    return ", which is within noise." if figures["outcome"] == NOISE else "."


def _point_finding(figures: dict[str, Any], baseline: str) -> Finding:
    change = figures["rmse_ratio"] - 1
    sentence = (
        f"The point forecasts {_VERBS[figures['outcome']]} {baseline}: "
        f"their RMSE is {percent(abs(change))} {_direction(change)}{_ending(figures)}"
    )
    return Finding(baseline, figures["outcome"], f"{percent(change, signed=True)} RMSE", sentence)


def _density_finding(figures: dict[str, Any]) -> Finding:
    gain = figures["log_score_gain"]
    sentence = (
        f"The forecast distributions {_VERBS[figures['outcome']]} a Student t EWMA: their log score is "
        f"{abs(gain):.3f} a bar {_direction(gain)} (standard error {figures['standard_error']:.3f})"
        f"{_ending(figures)}"
    )
    return Finding("an EWMA", figures["outcome"], f"{gain:+.3f} log score".replace("-", "−"), sentence)


def _portfolio_finding(figures: dict[str, Any], rules: dict[str, Any]) -> Finding:
    rule, change, outcome = figures["rule"], figures["volatility_ratio"] - 1, figures["outcome"]
    ours, equal = (
        percent(rules[name]["net"]["total_return"], signed=True) for name in (rule, "equal-weight")
    )
    judgement = {
        BETTER: "; its mean return was higher by more than noise",
        WORSE: "; its mean return was lower by more than noise",
        NOISE: "; the difference in mean return is within noise",
        TOO_FEW: "",
    }[figures["return_outcome"]]
    sentence = (
        f"The {rule} portfolio's volatility was {percent(abs(change))} {_direction(change)} than that of "
        f"equal weights{_ending(figures)} After costs it returned {ours} against {equal}{judgement}."
    )
    # Less risk is no win if it cost a clear loss of return, and more risk no loss if it bought a clear gain.
    if {outcome, figures["return_outcome"]} == {BETTER, WORSE}:
        outcome = "mixed"
    elif outcome == NOISE:
        outcome = figures["return_outcome"]
    return Finding("equal weights", outcome, f"{percent(change, signed=True)} volatility", sentence)
