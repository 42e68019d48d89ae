import subprocess
import sys

import numpy as np
import pytest
from flax import nnx
from safetensors.numpy import save_file

from jaxeeg.errors import InputError
from jaxeeg.models import ResNet, load_state_dict, read_safetensors, to_state_dict


def resnet(seed, **options):
    options = {"n_chans": 2, "n_outputs": 2, "depth": 6, "width": 2} | options
    return ResNet(**options, rngs=nnx.Rngs(seed))


@pytest.mark.parametrize("prefix", ["", "module.", "_orig_mod."])
def test_round_trip_through_safetensors(tmp_path, prefix):
    arrays, net = to_state_dict(resnet(0)), resnet(1)
    save_file({prefix + name: array for name, array in arrays.items()}, tmp_path / "w.safetensors")
    load_state_dict(net, read_safetensors(tmp_path / "w.safetensors"))
    np.testing.assert_equal(to_state_dict(net), arrays)


def test_skip_head_keeps_the_last_layer_and_loads_the_rest():
    arrays, net = to_state_dict(resnet(0, n_outputs=1000)), resnet(1)
    head = {name: array for name, array in to_state_dict(net).items() if name.startswith("fc.")}
    load_state_dict(net, arrays, skip_head=True)
    np.testing.assert_equal(to_state_dict(net), arrays | head)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"n_outputs": 5}, r"Wrong shape: fc.bias is \(5,\), not \(2,\).*skip_head"),
        ({"depth": 10, "head": "mlp"}, r"Unknown: hidden.bias.* and \d+ more"),
        ({"head": "linear"}, "Missing: hidden.bias; hidden.weight"),
    ],
)
def test_weights_that_do_not_fit_change_nothing(source, message):
    net = resnet(1, head="mlp" if "Missing" in message else "linear")
    before = to_state_dict(net)
    with pytest.raises(InputError, match=message):
        load_state_dict(net, to_state_dict(resnet(0, **source)))
    np.testing.assert_equal(to_state_dict(net), before)


def test_missing_and_truncated_files_are_explained(tmp_path):
    path = tmp_path / "w.safetensors"
    with pytest.raises(InputError, match="no weights file"):
        read_safetensors(path)
    save_file(to_state_dict(resnet(0)), path)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="damaged"):
        read_safetensors(path)


def test_safetensors_need_no_torch_and_twins_say_what_to_install(tmp_path):
    save_file({"a": np.ones(2, np.float32)}, tmp_path / "w.safetensors")
    script = """
import sys

class NoTorch:
    def find_spec(name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, NoTorch)
import jaxeeg.pytorch
print(jaxeeg.pytorch.read_weights(sys.argv[1])["a"])
try:
    jaxeeg.pytorch.to_torch
except ImportError as error:
    print(error)
"""
    command = [sys.executable, "-c", script, tmp_path / "w.safetensors"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.startswith("[1. 1.]\ntorch is not installed")
