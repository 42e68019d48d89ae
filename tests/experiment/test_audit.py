import shutil

import numpy as np
import pandas as pd
import pytest

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.studies.audit import (
    SUBJECTS,
    TRIALS,
    WINDOWS,
    Audit,
    conclude,
    find_overlaps,
    read_audit,
    run_audit,
)
from jaxeeg.experiment.study import Study
from tests.report.runs import tiny_config, write_recordings


def test_random_labels_score_on_real_eeg_only_when_windows_are_shuffled(real_eeg, tmp_path, capsys):
    for file in sorted((real_eeg / "eegmat").glob("*.edf"))[:24]:
        shutil.copy(file, tmp_path)
    fields = (
        "data.name=eegmat task.target=task learner=knn split.folds=3 window.seconds=2 "
        "window.trial_seconds=15 window.baseline_seconds=3 features.remove_baseline=True"
    )
    words = [f"--config.{field}" for field in [*fields.split(), f"data.source={tmp_path}"]]
    assert main(["audit", "--config", "band_power", "--workdir", str(tmp_path / "a"), *words]) == 0
    audit = read_audit(tmp_path / "a")
    random = audit.table.query("labels == 'shuffled' and remove_baseline").set_index("split")
    assert len(audit.table) == 12
    assert random["low"][WINDOWS] > 0.65
    assert all(random["low"][split] < 0.5 < random["high"][split] for split in (TRIALS, SUBJECTS))
    assert audit.overlaps.empty
    assert "of the score is leakage" in capsys.readouterr().out
    assert (tmp_path / "a" / "exports" / "audit-task.png").is_file()
    assert "gained by leakage" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")


def test_one_subject_without_baselines_gets_the_audit_that_is_possible(tmp_path):
    rows = [
        {"file": "0.csv", "subject": "me", "start": 2 * k, "stop": 2 * k + 2, "mood": "ab"[k % 2]}
        for k in range(8)
    ]
    config = tiny_config(write_recordings(tmp_path, rows, 1) | {"task.target": "mood"})
    audit = run_audit(config, tmp_path / "audit")
    assert list(audit.table["split"]) == [WINDOWS, WINDOWS, TRIALS, TRIALS]
    assert "only one" in " ".join(audit.notices)
    assert "Baseline removal was not audited" in " ".join(audit.notices)


def test_copies_and_overlaps_are_found_where_they_cross_the_split(tmp_path):
    spans = [("0", "a", "v", 0), ("0", "a", "w", 4), ("0", "a", "v", 10), ("1", "b", "v", 0)]
    spans += [("copy", "c", "v", 3), ("2", "d", "w", 0), ("2", "d", "w", 3)]
    rows = pd.DataFrame(spans, columns=["file", "subject", "stimulus", "start"])
    rows = rows.assign(file=rows["file"] + ".csv", stop=rows["start"] + 6, mood=list("xyxyxyx"))
    overrides = write_recordings(tmp_path, rows, 3) | {"task.target": "mood"}
    shutil.copy(tmp_path / "1.csv", tmp_path / "copy.csv")
    configs = [tiny_config(overrides | {"split.protocol": p}) for p in ("loso", "stimulus_kfold")]
    found = find_overlaps([Study(to_settings(config)) for config in configs])
    assert found[["subject", "other_subject", "shared", "crosses"]].to_numpy().tolist() == [
        ["a", "a", "overlapping stretches of one file", "stimulus_kfold"],
        ["b", "c", "same signal", "loso"],
    ]
    audit = Audit(pd.DataFrame(), {}, [], found, [], [])
    assert "across a split: 2, such as subject a" in audit.overlap_sentence


@pytest.mark.parametrize(
    ("metric", "scores", "gain", "words"),
    [
        ("balanced accuracy", (0.9, 0.6), 0.3, "0.300 of the score is leakage, which is 75%"),
        ("balanced accuracy", (0.9, 0.45), 0.45, "without it the model does not beat 0.500"),
        ("balanced accuracy", (0.6, 0.7), -0.1, "gains nothing"),
        ("RMSE", (0.1, 0.4), 0.3, "which is 75%"),
    ],
)
def test_the_sentence_gives_leakage_as_a_share_of_the_lead(metric, scores, gain, words):
    rows = pd.DataFrame({"labels": np.repeat(["true", "shuffled"], 2), "score": scores * 2})
    rows = rows.assign(split=[WINDOWS, TRIALS] * 2, metric=metric, baseline=0.5)
    found, sentence = conclude(rows.assign(remove_baseline=False))
    assert found == pytest.approx(gain)
    assert words in sentence


def test_whole_trials_as_windows_cannot_be_audited(tmp_path):
    with pytest.raises(InputError, match=r"window\.seconds"):
        run_audit(tiny_config({"window.seconds": 0.0}), tmp_path / "audit")
    assert not (tmp_path / "audit").exists()
