"""Seeded cases on which our EEG networks must equal Braindecode's and TorchEEG's.

`python -m tests.models.originals`, with the oracles on the path, writes `originals.npz` again.
"""

import dataclasses
import zlib
from pathlib import Path

import jax
import numpy as np
from flax import nnx

from benchmarks import oracles
from jaxeeg import models
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from tests.models.quick import quick_jit

STORED = Path(__file__).with_name("originals.npz")
BATCH = 4
TOLERANCE = 1e-4
DEAP_LEFT = "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1"
DEAP_RIGHT = "Fp2 AF4 F4 F8 FC6 FC2 C4 T8 CP6 CP2 P4 P8 PO4 O2"


@dataclasses.dataclass(frozen=True)
class Case:
    """One of our networks, and the oracle's class and options that should equal it."""

    network: str
    oracle: str
    sfreq: float
    shape: tuple = (32, 512, 2)  # channels, samples, outputs
    ours: dict = dataclasses.field(default_factory=dict)
    theirs: dict = dataclasses.field(default_factory=dict)
    picks: tuple = ()  # The channels that the oracle is given, if not all.
    offset: float = 0.0  # The spread of the channels' DC offsets.

    def build(self, seed=0):
        sizes = dict(zip(("n_chans", "n_times", "n_outputs"), self.shape, strict=True))
        options = {"sfreq": self.sfreq, "dropout": 0.0, **self.ours}
        return getattr(models, self.network)(**sizes, **options, rngs=nnx.Rngs(seed))

    def build_oracle(self):
        n_chans = len(self.picks) or self.shape[0]
        module = oracles.original(self.oracle, n_chans, *self.shape[1:], **self.theirs)
        if self.network == "EEGNet" and "padding" not in self.ours:
            # The paper's Keras layers keep the length; Braindecode's add one to an even kernel's.
            module.conv_temporal.padding = module.conv_separable_depth.padding = "same"
        return oracles.without_dropout(module).double()

    def inputs(self):
        """Returns a batch, and the weight of each output in the loss."""
        rng = np.random.default_rng(0)
        x = rng.standard_normal((BATCH, *self.shape[:2]))
        x += self.offset * rng.standard_normal((self.shape[0], 1))
        return x.astype(np.float32), rng.standard_normal((BATCH, self.shape[2]), np.float32)


LIMITED = {"final_layer_with_constraint": True}
# At the sizes of the papers. Their results are stored.
PUBLISHED = {
    "eegnet": Case("EEGNet", "EEGNet", 128, theirs=LIMITED),
    "shallow_convnet": Case("ShallowConvNet", "ShallowFBCSPNet", 250),
    "deep_convnet": Case("DeepConvNet", "Deep4Net", 250),
    "tsception": Case(
        "TSception",
        "TSception",
        128,
        ours={"ch_names": DEAP_CHANNELS},
        picks=tuple(map(DEAP_CHANNELS.index, f"{DEAP_LEFT} {DEAP_RIGHT}".split())),
    ),
    "conformer": Case("Conformer", "Conformer", 128),
    "dgcnn": Case("DGCNN", "DGCNN", 128, (32, 5, 2)),
}


def _rng(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def seeded_weights(state_dict):
    """Returns arrays of the same names and shapes, with no bias or statistic left at 0 or 1."""
    weights = {}
    for name, array in state_dict.items():
        shape = tuple(array.shape)
        values = _rng(name).uniform(-1, 1, shape)
        if name.endswith("running_var") or (name.endswith("weight") and len(shape) == 1):
            values = 1 + values / 2
        elif len(shape) > 1:
            values = values / np.sqrt(np.prod(shape[1:]))
        else:
            values = values / 10
        if "linearconstraint" in name:
            values = values / 4  # Within the limit, where Braindecode's gradient is the paper's.
        weights[name] = np.asarray(values, np.int64 if "tracked" in name else np.float32)
    return weights


def our_results(case, net):
    """Returns outputs in both modes, then all gradients and new statistics by PyTorch name."""
    graph, params, stats = nnx.split(net, nnx.Param, ...)
    x, emphasis = case.inputs()

    def loss(params, x):
        net = nnx.merge(graph, params, stats, copy=True)
        inferred, trained = net(x), net(x, models.Context(train=True))
        return (trained * emphasis).sum(), (inferred, trained, nnx.state(net, nnx.BatchStat))

    grads, (inferred, trained, stats) = quick_jit(jax.grad(loss, has_aux=True))(params, x)
    arrays = models.to_state_dict(nnx.merge(graph, grads, stats))
    arrays = {name: array for name, array in arrays.items() if "tracked" not in name}
    return {"inference": np.asarray(inferred), "training": np.asarray(trained), **arrays}


def oracle_results(case, module):
    """As `our_results`, in float64."""
    import torch

    x, emphasis = (torch.tensor(array).double() for array in case.inputs())
    x = x[:, list(case.picks)] if case.picks else x
    results = {"inference": module.eval()(x), "training": module.train()(x)}
    (results["training"] * emphasis).sum().backward()
    results |= {name: parameter.grad for name, parameter in module.named_parameters()}
    results |= {name: buffer for name, buffer in module.named_buffers() if "running" in name}
    return {name: tensor.numpy(force=True) for name, tensor in results.items()}


def load_oracle(module, arrays):
    import torch

    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    return module


def summary(results):
    """Keeps the outputs, and of every other array four sums with random weights."""

    def shrunk(name, array):
        weights = _rng(name).standard_normal((4, array.size)) / np.sqrt(array.size)
        return array.ravel() if name in ("inference", "training") else weights @ array.ravel()

    return {name: shrunk(name, array) for name, array in results.items()}


def errors(found, expected):
    """Returns each array's largest error, relative to its largest value.

    Some gradients are zero but for rounding, such as that of a bias before a batch norm. So no
    gradient's scale is taken to be below a hundredth of the largest.
    """
    assert found.keys() == expected.keys()
    sizes = {name: np.abs(array).max() for name, array in expected.items()}
    gradients = [name for name in sizes if "." in name and "running" not in name]
    floor = max(sizes[name] for name in gradients) / 100
    sizes |= {name: max(sizes[name], floor) for name in gradients}
    return {name: np.abs(found[name] - expected[name]).max() / sizes[name] for name in sizes}


def assert_equal_results(found, expected):
    wrong = {name: e for name, e in errors(found, expected).items() if not e <= TOLERANCE}
    assert not wrong, wrong


def store():
    arrays = {}
    for name, case in PUBLISHED.items():
        module = case.build_oracle()
        results = summary(
            oracle_results(case, load_oracle(module, seeded_weights(module.state_dict())))
        )
        arrays[f"{name}.names"] = np.array(list(results), "S")
        arrays[f"{name}.sizes"] = [array.size for array in results.values()]
        arrays[f"{name}.values"] = np.concatenate(list(results.values()))
        arrays[f"{name}.n_parameters"] = sum(p.numel() for p in module.parameters())
    np.savez_compressed(STORED, **arrays)


def stored(name):
    """Returns the summary of the oracle's results, and its number of parameters."""
    with np.load(STORED) as file:
        values = np.split(file[f"{name}.values"], file[f"{name}.sizes"].cumsum()[:-1])
        names = file[f"{name}.names"].astype(str).tolist()
        return dict(zip(names, values, strict=True)), file[f"{name}.n_parameters"]


if __name__ == "__main__":
    store()
