"""Simulated studies with a known truth.

Each study is split, fitted, scored and judged by the code that a run uses. Only the features are
made up: 12 numbers a window, which cluster by subject and by trial.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from jaxeeg.data.examples.splits import SplitSettings, make_folds
from jaxeeg.data.examples.targets import Target
from jaxeeg.evaluation import balanced_accuracy, rmse
from jaxeeg.experiment.run.fold_model import name_values
from jaxeeg.experiment.scores.facts import Facts
from jaxeeg.experiment.scores.results import judge, summarise
from jaxeeg.models.classical.simple import LinearModel

N_WINDOWS, N_FEATURES, N_NEW_SUBJECTS = 4, 12, 1500
SIZES = (8, 16, 36)
EFFECT = 0.3  # what each of the features gains from a standard deviation of the rating


@dataclasses.dataclass(frozen=True)
class Design:
    """`between` is the share of the ratings' variance that lies between subjects."""

    between: float
    n_trials: int
    high: float = 0.5  # the share of the second class; 0 for a regression
    protocol: str = "subject_kfold"


DESIGNS = {
    "labels within subjects": Design(0.2, 8),
    "labels within subjects, folds of trials": Design(0.2, 8, protocol="trial_kfold"),
    "one label a subject": Design(1.0, 2),
    "rare class (15%) within subjects": Design(0.2, 8, high=0.15),
    "rare class (25%), one label a subject": Design(1.0, 2, high=0.25),
    "regression within subjects": Design(0.2, 8, high=0),
    "regression, one value a subject": Design(1.0, 2, high=0),
}


def draw(rng, design, n_subjects, effect, people=None):
    """Returns windows, labels, features, and the people, who can be drawn from again."""
    subject, trial, window = np.indices((n_subjects, design.n_trials, N_WINDOWS)).reshape(3, -1)
    index = subject * design.n_trials + trial
    if people is None:
        habit = rng.normal(size=n_subjects)
        if design.between == 1 and design.high:  # groups are recruited in fixed numbers
            habit = rng.permutation(stats.norm.ppf((np.arange(n_subjects) + 0.5) / n_subjects))
        people = habit, rng.normal(size=(n_subjects, N_FEATURES))
    habit, traits = (np.resize(each, (n_subjects, *each.shape[1:])) for each in people)
    rating = np.sqrt(design.between) * habit[subject]
    rating += np.sqrt(1 - design.between) * rng.normal(size=index[-1] + 1)[index]
    y = 1.0 * (rating > stats.norm.isf(design.high)) if design.high else rating
    x = traits[subject] + 0.7 * rng.normal(size=(index[-1] + 1, N_FEATURES))[index]
    x += 0.7 * rng.normal(size=x.shape) + effect * (2 * y if design.high else y)[:, None]
    windows = pd.DataFrame({"subject": subject, "trial": trial, "window": window})
    return windows.assign(group="", stimulus=""), y, x, people


def study(seed, design, n_subjects, effect=0.0):
    """Returns whether the model "beats that baseline", and whether the interval holds the truth.

    The truth is what the folds' models score on new data of the kind that was held out.
    """
    rng = np.random.default_rng([seed, n_subjects])
    target = Target("y", ("a", "b") if design.high else ())
    windows, y, x, people = draw(rng, design, n_subjects, effect)
    classes, n_classes = (y, 2) if design.high else (None, 0)
    folds = make_folds(windows, SplitSettings(design.protocol), seed=seed, classes=classes)
    models = [LinearModel.fit(x[f.seen], y[f.seen], n_classes=n_classes) for f in folds]
    facts, tables = Facts(windows, y, target), []
    for k, (fold, model) in enumerate(zip(folds, models, strict=True)):
        values = {"y_true": y[fold.test], "y_pred": model.predict(x[fold.test])}
        values = {n: name_values(target, v) for n, v in (values | facts.usual_priors(fold)).items()}
        tables.append(pd.DataFrame({"fold": k, **values}, index=fold.test))
    rows = pd.concat(tables).join(windows).assign(target="y")
    results = summarise(rows, [target], seed=seed)

    truth = 0.5
    if effect or not design.high:
        again = people if design.protocol == "trial_kfold" else None
        _, y, x, _ = draw(rng, design, 2 * N_NEW_SUBJECTS // design.n_trials, effect, again)
        predicted = np.concatenate([model.predict(x) for model in models])
        truth = (balanced_accuracy if design.high else rmse)(np.tile(y, len(models)), predicted)
    interval = results["targets"]["y"]["window"]["interval"]
    return judge(results, "y")[0] == "better", interval["low"] <= truth <= interval["high"]


def rates(n_studies, design, n_subjects, effect=0.0):
    """Returns the shares of seeded studies that are won, and that are covered."""
    with threadpool_limits(1):
        return np.mean([study(seed, design, n_subjects, effect) for seed in range(n_studies)], 0)
