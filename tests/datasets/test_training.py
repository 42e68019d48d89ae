"""Every builder's records reach a trained model, through the paper's config where it has one."""

import pytest

from jaxeeg.experiment import load_config, run_experiment
from tests.datasets import generate

CHEAP = {
    "learner": "linear",
    "features.name": "band_power",
    "features.normalise": "train",
    "window.seconds": 0.5,
    "window.hop": 20,
}
SEED = {"task.target": "emotion", "split.protocol": "predefined", "data.channels": "frontal"}
CASES = {
    "deap": (generate.write_deap, "dwt_svm", {"split.protocol": "stimulus_kfold"}),
    "deap original": (
        lambda root: generate.write_deap_original(root, subjects=(23,), sfreq=32),
        "dwt_svm:insight",
        {"split.protocol": "within_subject"},
    ),
    "amigos": (
        lambda root: generate.write_amigos(root, (1, 2), labels="external"),
        "scalingnet_amigos",
        {},
    ),
    "mahnob_hci": (lambda root: generate.write_mahnob(root, n_clips=5), "wcnn_svm_mahnob", {}),
    "dreamer": (generate.write_dreamer, "band_power", {"data.name": "dreamer"}),
    "seed": (
        lambda root: generate.write_seed(root, n_visits=1, seconds=0.5),
        "band_power",
        {"data.name": "seed", **SEED},
    ),
    "seed_iv": (
        lambda root: generate.write_seed(root, iv=True, n_visits=1, seconds=0.5),
        "band_power",
        {"data.name": "seed_iv", **SEED},
    ),
    "eegmat": (generate.write_eegmat, "eegmat_scalingnet", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_model_trains_on_generated_files(case, tmp_path):
    write, config, fields = CASES[case]
    trials = write(tmp_path / "source").keys()
    fields = {**CHEAP, "split.folds": 2, "data.source": tmp_path / "source", **fields}
    run = run_experiment(load_config(config, fields), tmp_path / "run")
    tested = set(run.predictions()[["subject", "trial"]].itertuples(index=False))
    held_out = {"seed": 2 * 6, "seed_iv": 2 * 8}.get(case, len(trials))
    assert tested <= trials and len(tested) == held_out


def test_a_model_trains_on_the_markers_of_real_muse_files(real_eeg, tmp_path):
    files = sorted((real_eeg / "formats" / "muse-lsl").glob("*.csv"))
    rows = [f"{file},{k}" for k, file in enumerate(files)]
    (tmp_path / "manifest.csv").write_text("\n".join(["file,subject", *rows]))
    fields = {"data.name": "recordings", "data.source": tmp_path, "task.target": "event"}
    fields |= {"data.options": {"events": "1,2", "event_seconds": 0.75}, "split.protocol": "loso"}
    run = run_experiment(load_config("band_power", CHEAP | fields), tmp_path / "run")
    assert run.predictions()["y_true"].value_counts().to_dict() == {"1": 108 + 14, "2": 89 + 18}
