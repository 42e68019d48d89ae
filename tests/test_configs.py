"""Every shipped config and sweep."""

import runpy

import numpy as np
import pandas as pd
import pytest

from jaxeeg.data.examples.splits import PROTOCOLS
from jaxeeg.experiment import load_config, run_experiment, run_sweep
from jaxeeg.experiment.catalog import shipped_configs
from jaxeeg.experiment.studies.grids import load_sweep

SHIPPED = shipped_configs()
SWEEPS = [name for name in SHIPPED if name.startswith("sweeps/")]
PAPERS = [
    "wavelet_resnet",
    "descriptors_knn",
    "scalingnet",
    "scalingnet_amigos",
    "dwt_svm",
    "dwt_cnn",
    "wcnn_svm",
    "wcnn_svm_mahnob",
]


@pytest.mark.parametrize("name", [name for name in SHIPPED if name not in SWEEPS])
def test_every_variant_loads_and_is_described(name):
    module = runpy.run_path(str(SHIPPED[name]))
    for variant in ["", *module.get("VARIANTS", ())]:
        assert load_config(f"{name}:{variant}").is_locked
        assert (f"`{variant}`" if variant else f"--config {name} ") in module["__doc__"]


@pytest.mark.parametrize("name", PAPERS)
def test_a_paper_says_when_it_leaks_and_has_a_strict_form(name):
    leaks = PROTOCOLS[load_config(name).split.protocol].leaks
    assert leaks == ("LEAKS" in SHIPPED[name].read_text(encoding="utf-8"))
    assert not PROTOCOLS[load_config(f"{name}:strict").split.protocol].sees_subject


@pytest.mark.parametrize("name", SWEEPS)
def test_every_point_of_a_sweep_is_a_config_of_its_own(name):
    sweep, configs = load_sweep(name, {}, {})
    assert len({config.to_json() for config in configs}) == len(configs) > 1
    for point, config in zip(sweep.points, configs, strict=True):
        assert point.published.keys() <= set(config.task.target.split(","))
        assert not point.published or config.data.name == sweep.dataset
    smoke = load_sweep(f"{name}:smoke", {}, {})[1]
    assert {config.data.name for config in smoke} == {"synthetic"} and len(smoke) <= 2


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.optimised] * name.startswith("wcnn_svm"))
        for name in [*PAPERS, "band_power", "riemann", "blend", "dgcnn"]
    ],
)
def test_smoke_run(name, tmp_path):
    run = run_experiment(load_config(f"{name}:smoke"), tmp_path)
    for summary in run.results["targets"].values():
        assert np.isfinite(summary["window"]["scores"][summary["metric"]])
    assert pd.read_csv(tmp_path / "predictions.csv")["synthetic"].all()
    trains_a_network = run.settings.learner in ("network", "network_svm")
    keeps = trains_a_network and not run.settings.train.discard_checkpoints
    assert (run.fold_directory(0) / "checkpoints").exists() == keeps


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_smoke_sweep(name, tmp_path):
    table = run_sweep(f"{name}:smoke", tmp_path)
    assert table[["score", "baseline"]].notna().all(axis=None)
    assert table["published"].isna().all() and table["synthetic"].all()
