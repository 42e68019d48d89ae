"""From held-out predictions to the content of results.json, and from that to words and a table."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._files import plain
from jaxeeg.data.examples.targets import Target
from jaxeeg.evaluation.metrics import METRIC_NAMES, direction, rmse
from jaxeeg.evaluation.permutation import permutation_test
from jaxeeg.evaluation.statistics import CONFIDENCE, SIGNIFICANCE, student_interval
from jaxeeg.experiment.scores import scoring

SCORING = 2
"""The version of the checks and statistics. Resuming a run with older results scores it again."""
LEVELS = ("window", "trial", "image")
_COLUMNS = (
    "target", "per", "metric", "score", "low", "high", "trivial", "baseline", "baseline_name",
)  # fmt: skip
_TOLERANCE = 1e-9
_OUTDATED = (
    "These scores are from release 0.1.0, which missed several kinds of leak and gave intervals "
    "that were too narrow. Give the run's command again: it is scored anew without training."
)


def summarise(
    predictions: pd.DataFrame,
    targets: Iterable[Target],
    *,
    image_predictions: pd.DataFrame | None = None,
    seed: int,
) -> dict[str, Any]:
    """Scores held-out predictions beside the baselines that see no EEG.

    Args:
        predictions: The rows of predictions.csv; numbers may be text.
        targets: What was predicted.
        image_predictions: The rows of image_predictions.csv, for a method with one image a channel.
        seed: Seeds the permutations.

    Returns:
        JSON-ready content: under "targets" a summary for each, and for several regression targets
        "overall_rmse", their joint RMSE per window beside that of the training mean.
    """
    summaries, regressions = {}, []
    for target in targets:
        rows = scoring.target_rows(predictions, target)
        summaries[target.name] = _summarise_target(rows, target, seed)
        if image_predictions is not None:
            images = scoring.target_rows(image_predictions, target)
            summaries[target.name]["image"] = summarise_level(images, target)
        if not target.classes:
            regressions.append(rows)
    results: dict[str, Any] = {"targets": summaries}
    if len(regressions) > 1:
        rows = pd.concat(regressions)
        results["overall_rmse"] = {
            "score": rmse(rows["y_true"], rows["y_pred"]),
            "trivial": rmse(rows["y_true"], rows["trivial"]),
        }
    return dict(plain(results))


def _summarise_target(rows: pd.DataFrame, target: Target, seed: int) -> dict[str, Any]:
    window = summarise_level(rows, target)
    test = permutation_test(
        rows["y_true"],
        rows["y_pred"],
        n_classes=len(target.classes),
        subjects=rows["subject"],
        trials=rows["presentation"],
        folds=rows["fold"],
        subjects_seen="subject_prior" in rows,
        seed=seed,
    )
    summary = {
        "metric": scoring.headline_metric(target),
        "window": window,
        "trial": summarise_level(scoring.trial_rows(rows, target), target),
        "test": dataclasses.asdict(test),
        "stimulus_fixes_label": scoring.stimulus_fixes_label(rows),
        "subjects": _breakdown(rows, target, "subject", window["best_baseline"]),
        "folds": _breakdown(rows, target, "fold", window["best_baseline"]),
    }
    if target.classes:
        counts = scoring.tally(rows, target, by="subject").sum(0).astype(int)
        summary["confusion"] = {"classes": target.classes, "counts": counts}
    return summary


def summarise_level(rows: pd.DataFrame, target: Target) -> dict[str, Any]:
    """Returns the scores, interval and baselines of `target_rows` or `trial_rows`."""
    unit, over = scoring.independent_unit(rows)
    model = scoring.tally(rows, target, by=unit)
    baselines = scoring.baseline_tallies(rows, target, by=unit)
    sign, ceiling = direction(scoring.headline_metric(target)), 1.0 if target.classes else np.inf
    own = scoring.unit_scores(model, target)
    interval = functools.partial(
        student_interval, freedom=scoring.freedom(model, target), widening=scoring.widening(rows)
    )

    def margin(baseline: np.ndarray) -> dict[str, float]:
        leads = sign * (own - scoring.unit_scores(baseline, target))
        least, most = np.clip(interval(leads), -ceiling, ceiling)
        return {"value": float(leads.mean()), "low": least, "high": most}

    low, high = interval(own)
    if not target.classes and (score := own.mean()) > 0:
        # Squared errors are skewed: a few units mostly lack the large ones, and then look alike
        # too. So the interval is of the logarithm, and no tighter than normal errors allow.
        labels = rows.groupby(unit)[["y_true", "presentation"]].nunique()
        n_labels = labels["presentation"].where(labels["y_true"] > 1, 1).sum()
        ends = interval(own / score - 1, least=1 / np.sqrt(2 * n_labels))
        low, high = score * np.exp(ends)
    low, high = np.clip([low, high], 0.0, ceiling)
    margins = {name: margin(each) for name, each in baselines.items()}
    return {
        "n": len(rows),
        "scores": scoring.scores(model.sum(0), target),
        "interval": {"low": low, "high": high, "level": CONFIDENCE, "over": over, "n": len(model)},
        "baselines": {name: scoring.scores(t.sum(0), target) for name, t in baselines.items()},
        "best_baseline": _hardest(margins, margins),
        "margins": margins,
    }


def _hardest(names: Iterable[str], margins: Mapping[str, Any]) -> str:
    """Returns the baseline with the least margin; the first of several that are equally good."""
    return min(names, key=lambda name: round(margins[name]["value"], 9))


def _breakdown(rows: pd.DataFrame, target: Target, by: str, baseline: str) -> dict[str, Any]:
    """Returns the scores per window of each subject or fold, their pooled mean and deviation."""
    tallies = scoring.tally(rows, target, by=by)
    table = pd.DataFrame(scoring.scores(tallies, target))
    each = table.assign(
        baseline=scoring.headline(scoring.baseline_tallies(rows, target, by=by)[baseline], target),
        n=np.bincount(pd.factorize(rows[by])[0]),
    )
    each.insert(0, by, [str(name) for name in pd.unique(rows[by])])
    return {
        "over": f"{by}s",
        # A plain mean would be another metric: a subject with one class has only a recall.
        "mean": scoring.scores(tallies.sum(0), target),
        "sd": table.std().to_dict(),
        "each": each.to_dict("records"),
    }


def baseline_name(baseline: str, metric: str) -> str:
    """Returns what readers call `baseline`, for a target whose headline is `metric`."""
    return scoring.BASELINE_NAMES[baseline][metric != "rmse"]


def score_table(results: Mapping[str, Any]) -> pd.DataFrame:
    """Returns a row for each target, level and metric.

    The columns are target, per, metric, score, low and high (the 95% interval; NaN except for the
    headline metric), trivial (the score of the training majority or mean), baseline (the best score
    in that metric without EEG) and baseline_name.
    """
    rows = [
        _score_row(summary[level], metric, summary["metric"]) | {"target": name, "per": level}
        for name, summary in results["targets"].items()
        for level in LEVELS
        if level in summary
        for metric in summary[level]["scores"]
    ]
    if overall := results.get("overall_rmse"):
        names = {"target": "all targets", "per": "window", "metric": METRIC_NAMES["rmse"]}
        best = {"baseline": overall["trivial"], "baseline_name": baseline_name("trivial", "rmse")}
        rows.append(names | overall | best)
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"low": float, "high": float})


def _score_row(level: Mapping[str, Any], metric: str, headline: str) -> dict[str, Any]:
    baselines = level["baselines"]
    best = max(baselines, key=lambda name: direction(metric) * round(baselines[name][metric], 9))
    interval = level["interval"] if metric == headline else {}
    return {
        "metric": METRIC_NAMES[metric],
        "score": level["scores"][metric],
        "low": interval.get("low"),
        "high": interval.get("high"),
        "trivial": baselines["trivial"][metric],
        "baseline": baselines[best][metric],
        "baseline_name": baseline_name(best, headline),
    }


def headline_table(results: Mapping[str, Any]) -> pd.DataFrame:
    """Returns the rows of `score_table` that have the headline metric."""
    table, targets = score_table(results), results["targets"].values()
    return table[table["metric"].isin([METRIC_NAMES[summary["metric"]] for summary in targets])]


def notices(results: Mapping[str, Any]) -> list[str]:
    """Returns what a reader of the results must be told."""
    return [*results["notices"], *[_OUTDATED] * ("scoring" not in results)]


def verdict(results: Mapping[str, Any]) -> list[str]:
    """Returns, for each target, plain sentences on its score and on whether to believe it."""
    mark = " (adapted)" * bool(results.get("adapted"))
    return [
        f"{name}{mark}: {state_score(summary)} {judge(results, name)[1]}"
        for name, summary in results["targets"].items()
    ]


def state_score(summary: Mapping[str, Any]) -> str:
    """Returns one target's score, interval and best baseline in words."""
    metric, window = summary["metric"], summary["window"]
    interval, best = window["interval"], window["best_baseline"]
    spread = "no interval from one trial"
    if interval["low"] is not None:
        spread = (
            f"95% interval {interval['low']:.3f} to {interval['high']:.3f} "
            f"over {interval['n']} {interval['over']}"
        )
    return (
        f"{METRIC_NAMES[metric]} {window['scores'][metric]:.3f} per window ({spread}), against "
        f"{window['baselines'][best][metric]:.3f} without EEG ({baseline_name(best, metric)})."
    )


def judge(results: Mapping[str, Any], target: str) -> tuple[str, str]:
    """Says whether to believe the score of `target`.

    Returns:
        The outcome and its reason in words. The outcome is "better" than every baseline, "partly"
        (than those that know neither subject nor stimulus), "unclear", "no better" or "leaks".
    """
    if results.get("protocol", {}).get("leaks"):
        cause = (
            "initial weights leak" if [*results.get("leaks", ())] == ["weights"] else "split leaks"
        )
        return "leaks", f"The {cause}, so this score says nothing about new trials or people."
    summary = results["targets"][target]
    window, metric, p_value = summary["window"], summary["metric"], summary["test"]["p_value"]
    margins, best = window["margins"], window["best_baseline"]
    blind = _hardest([name for name in ("trivial", "chance") if name in margins], margins)
    significant = p_value is not None and p_value <= SIGNIFICANCE
    beaten = [
        name
        for name, margin in margins.items()
        if significant and (margin["low"] or 0) > _TOLERANCE
    ]
    if beaten and results.get("doubts"):
        return "unclear", "The model's lead is not established, as its initial weights may leak."
    if best in beaten:
        caveat = " The stimulus fixes the label, so it may be recognising the stimulus."
        caveat *= summary["stimulus_fixes_label"]
        return "better", f"The model beats that baseline ({_evidence(summary, best)}).{caveat}"
    # A model that only matches a fact such as the duration has shown nothing at all.
    if blind in beaten and best in ("subject_prior", "stimulus_prior"):
        return "partly", (
            f"The model beats the {window['baselines'][blind][metric]:.3f} of the "
            f"{baseline_name(blind, metric)} ({_evidence(summary, blind)}), but is not shown to "
            f"beat the {baseline_name(best, metric)}."
        )
    if margins[best]["value"] > _TOLERANCE:
        return "unclear", f"The model's lead is not established ({_evidence(summary, best)})."
    return "no better", f"The model is no better than that baseline ({_evidence(summary, best)})."


def _evidence(summary: Mapping[str, Any], baseline: str) -> str:
    margin, test = summary["window"]["margins"][baseline], summary["test"]
    if test["p_value"] is None:
        tested = f"no permutation test is possible: {test['method']}"
    else:
        tested = f"permutation test p = {test['p_value']:.2g}"
    if margin["value"] <= _TOLERANCE:
        return tested
    if margin["low"] is None:
        return f"ahead by {margin['value']:.3f}; {tested}"
    return "ahead by {value:.3f}, interval {low:.3f} to {high:.3f}; ".format(**margin) + tested
