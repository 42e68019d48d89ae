"""Networks through the runner: each must find the effect that the synthetic data hold."""

import numpy as np
import pandas as pd
import pytest
from flax import nnx
from safetensors.numpy import save_file

from jaxeeg.errors import InputError
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.study import Study
from jaxeeg.models import ResNet
from jaxeeg.models.state_dict import to_state_dict
from tests.experiment.small import score, small_config

NETWORK = {
    "learner": "network",
    "split__folds": 2,
    "split__validation": 0,
    "train__epochs": 15,
    "train__batch_size": 24,
    "train__learning_rate": 0.01,
}
RESNET = {
    "features__name": "scalogram",
    "features__scale": "log",
    "features__size": (16, 8),
    "features__freq_limits": (4, 45),
    "model__name": "resnet",
    "model__depth": 6,
    "model__width": 8,
}
SCALINGNET = {"features__name": "raw", "model__kernel_length": 17, "train__epochs": 30}
IMAGENET = {
    "learner": "network",
    "features__name": "rgb",
    "features__size": (32, 32),
    "features__normalise": "none",
    "model__name": "resnet18",
}
LEARNERS = {
    "resnet": RESNET,
    "ensemble": {**RESNET, "learner": "ensemble", "model__depths": (6, 10)},
    "scalingnet": SCALINGNET,
    "scalingnet, unequal trials": {
        **SCALINGNET,
        "window__seconds": 0,
        "data__options__jitter": 0.4,
    },
    "continuous_cnn": {
        "features__name": "dwt",
        "features__kinds": "de",
        "model__name": "continuous_cnn",
        "train__epochs": 4,
        "train__learning_rate": 1e-4,
    },
}


@pytest.mark.optimised
@pytest.mark.parametrize("name", LEARNERS)
def test_recovers_the_planted_effect(name, tmp_path):
    assert score(run_experiment(small_config(**NETWORK | LEARNERS[name]), tmp_path)) > 0.7


@pytest.mark.parametrize("change", [{"train__framework": "pytorch"}, {"train__together": 2}])
def test_other_ways_to_train_give_the_same_rows(change, tmp_path):
    fields = NETWORK | SCALINGNET | {"train__epochs": 2, "train__learning_rate": 1e-3}
    plain, other = (
        run_experiment(small_config(**fields | extra), tmp_path / str(k)).predictions()
        for k, extra in enumerate(({}, change))
    )
    assert plain["score_high"].std() > 1e-3
    pd.testing.assert_frame_equal(*(t.drop(columns="y_pred") for t in (plain, other)), atol=1e-4)


def test_imagenet_weights_come_from_a_folder_and_get_a_new_head(tmp_path):
    weights = to_state_dict(ResNet(n_chans=3, n_outputs=1000, rngs=nnx.Rngs(7)))
    save_file(weights, tmp_path / "resnet18-f37072fd.safetensors")
    problem = Study(to_settings(small_config(**IMAGENET, model__weights=tmp_path))).problem
    loaded = to_state_dict(make_learner(problem).initial_network(seed=0))
    np.testing.assert_array_equal(loaded["conv1.weight"], weights["conv1.weight"])
    assert loaded["fc.weight"].shape == (2, 512)


def test_random_weights_must_be_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"model\.weights"):
        run_experiment(small_config(**IMAGENET), tmp_path)
    assert not list(tmp_path.iterdir())
