"""The EEG networks against Braindecode's and TorchEEG's own: `make test-oracles`."""

import dataclasses

import jax
import numpy as np
import pytest
from flax import nnx

from benchmarks import oracles
from jaxeeg.models import load_state_dict, to_state_dict
from jaxeeg.pytorch.weights import read_weights
from tests.models import originals
from tests.models.originals import LIMITED, PUBLISHED, Case
from tests.models.quick import quick_jit

pytestmark = [
    pytest.mark.skipif(not oracles.installed(), reason="`make test-oracles` installs the oracles"),
    pytest.mark.filterwarnings("ignore:Using padding='same'"),
]
AS_BRAINDECODE = {"padding": "braindecode"}


def shallow(taps, pool, stride):
    return {"filter_time_length": taps, "pool_time_length": pool, "pool_time_stride": stride}


def deep(first_taps, taps, pool):
    later = {f"filter_length_{block}": taps for block in (2, 3, 4)}
    pools = {"pool_time_length": pool, "pool_time_stride": pool}
    return {"filter_time_length": first_taps, **later, **pools}


CASES = PUBLISHED | {
    "eegnet, unbridged": Case(
        "EEGNet", "EEGNet", 200, (7, 255, 3), AS_BRAINDECODE, LIMITED | {"kernel_length": 100}
    ),
    "eegnet, 250 Hz, offsets": Case(
        "EEGNet", "EEGNet", 250, (5, 1000, 1), {}, LIMITED | {"kernel_length": 125}, offset=30
    ),
    "shallow, 128 Hz": Case(
        "ShallowConvNet", "ShallowFBCSPNet", 128, (19, 512, 3), {}, shallow(13, 38, 8)
    ),
    "shallow, 500 Hz, offsets": Case(
        "ShallowConvNet", "ShallowFBCSPNet", 500, (3, 701, 1), {}, shallow(50, 150, 30), offset=30
    ),
    "deep, 128 Hz": Case("DeepConvNet", "Deep4Net", 128, (19, 512, 3), {}, deep(5, 5, 2)),
    "tsception, 250 Hz": Case(
        "TSception", "TSception", 250, (6, 333, 3), {}, {"sampling_rate": 250}
    ),
    "conformer, small": Case(
        "Conformer",
        "Conformer",
        200,
        (5, 200, 3),
        {"depth": 2, "heads": 5},
        {"depth": 2, "heads": 5},
    ),
    "dgcnn, order 4": Case("DGCNN", "DGCNN", 200, (19, 4, 3), {"order": 4}, {"cheb_order": 4}),
}


def infer(net, x):
    return quick_jit(lambda net, x: net(x))(net, x)


def assert_same_outputs(case, net, module):
    import torch

    x = case.inputs()[0]
    expected = module.eval()(torch.tensor(x[:, list(case.picks)] if case.picks else x).double())
    scale = expected.abs().max().item()
    np.testing.assert_allclose(infer(net, x), expected.detach(), rtol=0, atol=1e-4 * scale)


@pytest.mark.parametrize("name", CASES)
def test_outputs_gradients_statistics_and_parameter_counts(name):
    case = CASES[name]
    net, module = case.build(), case.build_oracle()
    originals.load_oracle(module, originals.seeded_weights(module.state_dict()))
    load_state_dict(net, module.state_dict())
    expected = originals.oracle_results(case, module)
    originals.assert_equal_results(originals.our_results(case, net), expected)
    n_parameters = sum(leaf.size for leaf in jax.tree.leaves(nnx.state(net, nnx.Param)))
    assert n_parameters == sum(parameter.numel() for parameter in module.parameters())
    if name in PUBLISHED:
        originals.assert_equal_results(originals.stored(name)[0], originals.summary(expected))


@pytest.mark.parametrize("case", PUBLISHED.values(), ids=PUBLISHED)
def test_the_oracle_loads_our_weights(case):
    net = case.build()
    assert_same_outputs(case, net, originals.load_oracle(case.build_oracle(), to_state_dict(net)))


@pytest.mark.parametrize(
    "case",
    [
        Case("EEGNet", "EEGNet", 128, (8, 256, 4), AS_BRAINDECODE),
        Case("EEGNet", "EEGNet", 128, (8, 256, 4), AS_BRAINDECODE, LIMITED),
        dataclasses.replace(PUBLISHED["conformer"], oracle="EEGConformer"),
    ],
    ids=["EEGNet", "EEGNet with a limited head", "EEGConformer"],
)
def test_a_braindecode_checkpoint_predicts_the_same(case, tmp_path):
    import torch

    net, module = case.build(), case.build_oracle()
    weights = originals.seeded_weights(module.state_dict())
    # Braindecode stores weights that are past their limits, and shrinks them as it runs.
    weights |= {name: 5 * array for name, array in weights.items() if "original" in name}
    torch.save(originals.load_oracle(module, weights).state_dict(), tmp_path / "checkpoint.pth")
    load_state_dict(net, read_weights(tmp_path / "checkpoint.pth"))
    assert_same_outputs(case, net, module)
