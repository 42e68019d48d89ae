import sys
import urllib.error
from unittest import mock

import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.pytorch import download_weights, read_weights

torch = pytest.importorskip("torch")

TENSORS = {
    "fc.weight": torch.eye(2, dtype=torch.bfloat16),
    "bn.num_batches_tracked": torch.tensor(3),
}
ARRAYS = {"fc.weight": np.eye(2), "bn.num_batches_tracked": 3}


@pytest.mark.parametrize("content", [TENSORS, {"state_dict": TENSORS, "epoch": 3}])
@pytest.mark.parametrize("zipped", [True, False])
def test_state_dicts_and_checkpoints_are_read(tmp_path, content, zipped):
    torch.save(content, tmp_path / "w.pth", _use_new_zipfile_serialization=zipped)
    np.testing.assert_equal(read_weights(tmp_path / "w.pth"), ARRAYS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (torch.nn.Linear(1, 1), "not safe to load"),
        ([1], "no state dict"),
        ({"a": 1}, "no state dict"),
    ],
)
def test_other_contents_are_refused(tmp_path, content, message):
    torch.save(content, tmp_path / "w.pth")
    with pytest.raises(InputError, match=message):
        read_weights(tmp_path / "w.pth")


def test_missing_and_truncated_files_are_explained(tmp_path):
    path = tmp_path / "w.pth"
    with pytest.raises(InputError, match="no weights file"):
        read_weights(path)
    torch.save(TENSORS, path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        read_weights(path)


@pytest.fixture
def zoo(monkeypatch):
    models = mock.Mock()
    monkeypatch.setitem(sys.modules, "torchvision.models", models)
    return models


def test_download_asks_torchvision_for_checked_tensors_only(zoo):
    fetch = zoo.get_model_weights.return_value.IMAGENET1K_V1.get_state_dict
    fetch.return_value = TENSORS
    np.testing.assert_equal(download_weights("vgg19"), ARRAYS)
    zoo.get_model_weights.assert_called_once_with("vgg19")
    fetch.assert_called_once_with(progress=False, check_hash=True, weights_only=True)


def test_a_failed_download_names_the_file_to_fetch(zoo):
    weights = zoo.get_model_weights.return_value.IMAGENET1K_V1
    weights.url = "the-address"
    weights.get_state_dict.side_effect = urllib.error.URLError("offline")
    with pytest.raises(InputError, match=r"offline.*Fetch the-address"):
        download_weights("alexnet")
    with pytest.raises(InputError, match="Did you mean 'resnet18'"):
        download_weights("resnet-18")
