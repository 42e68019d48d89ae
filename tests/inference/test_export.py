import json

import jax
import numpy as np
import pytest
from safetensors.numpy import load_file

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.inference import Pipeline, export
from tests.inference.runs import noise, train

QUICK = {"train__epochs": 1, "split__validation": 0, "task__target": "valence", "model__width": 2}
CONFIGS = {
    "baseline": {
        "learner": "ensemble",
        "model__name": "resnet",
        "model__depths": (6,),
        "features__name": "scalogram",
        "features__size": (8, 8),
        "features__remove_baseline": True,
    },
    "calibration": {
        "learner": "network",
        "model__name": "continuous_cnn",
        "features__normalise": "subject",
        "window__hop": 3.0,
    },
}


def load(folder):
    description = json.loads((folder / "model.json").read_text())
    return jax.export.deserialize(bytearray((folder / "model.jaxexport").read_bytes())), description


def cut(x, length):
    return x.reshape(len(x), -1, length).swapaxes(0, 1)


@pytest.mark.parametrize("needed", CONFIGS)
def test_front_end_and_network_answer_as_the_pipeline_does(needed, tmp_path):
    run = train(tmp_path / "run", **QUICK, **CONFIGS[needed])
    exported, description = load(export(run.path, tmp_path / "out", fold=1))
    assert description["inputs"] == ["windows", needed]
    assert description["outputs"] == ["valence:low", "valence:high"]
    x, other = noise(3), noise(9, seed=1)
    table = Pipeline.load(run.path, fold=1).predict(x, sfreq=128, hop=1, **{needed: other})
    step = int(run.settings.window.hop or 1)
    found = exported.call(cut(x, 128), cut(other, 128)[::step])
    np.testing.assert_allclose(found, table[["score_low", "score_high"]], atol=1e-4)


def test_the_command_exports_the_average_for_every_platform_and_any_batch(network_run, tmp_path):
    assert main(["export", str(network_run.path), "--out", str(tmp_path)]) == 0
    exported, description = load(tmp_path)
    assert exported.platforms == ("cpu", "cuda", "tpu")
    assert description["synthetic"]
    assert "SYNTHETIC" in description["notices"][0]
    x = noise(3 * description["n_times"] / 128)
    expected = Pipeline.load(network_run.path).predict(x, sfreq=128)["y_pred"].to_numpy()
    for n in (1, 3):
        found = exported.call(cut(x, description["n_times"])[:n])
        np.testing.assert_allclose(found, expected.reshape(3, 2)[:n], atol=1e-5)


def test_the_pytorch_twin_loads_the_weights_and_agrees(network_run, tmp_path):
    torch = pytest.importorskip("torch")
    from safetensors.torch import load_file as load_tensors

    from jaxeeg.pytorch import ScalingNet

    exported, description = load(export(network_run.path, tmp_path, fold=0))
    twin = ScalingNet(**description["networks"]["00"]["arguments"]).eval()
    twin.load_state_dict(load_tensors(tmp_path / "weights" / "00.safetensors"))
    scalers = load_file(tmp_path / "scalers" / "00.safetensors")
    x = noise(description["n_times"] / 128)[None]
    found = twin(torch.from_numpy((x - scalers["features.mean"]) / scalers["features.sd"]))
    np.testing.assert_allclose(found.detach(), exported.call(x), atol=1e-5)


def test_an_svm_and_a_used_folder_are_refused(plain_run, network_run, tmp_path):
    with pytest.raises(InputError, match="Only networks"):
        export(plain_run.path, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export(network_run.path, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
