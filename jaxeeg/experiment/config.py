"""The fields of a config, as typed sections. Their defaults are the default config."""

from __future__ import annotations

import dataclasses
from typing import Any

from jaxeeg.data.examples.splits import SplitSettings
from jaxeeg.data.examples.targets import TaskSettings
from jaxeeg.data.examples.windows import WindowSettings
from jaxeeg.data.preprocessing.chain import Preprocessing
from jaxeeg.errors import InputError, check_choice
from jaxeeg.training.options import TrainOptions


@dataclasses.dataclass(frozen=True)
class DataSettings:
    """The `data` section.

    Attributes:
        name: The data set.
        source: Its files: a folder, an archive or a manifest, by path or URL. From Python also
            `TrialArrays`, MNE `Epochs`, or a DataFrame as the manifest; those decide `name`.
        dir: The folder or URL for prepared data and caches; by default $JAXEEG_DATA_DIR or
            ~/.cache/jaxeeg.
        channels: Electrodes, regions or "insight"; empty for all.
        options: Passed to the data set's builder.
    """

    name: str = "synthetic"
    source: str = ""
    dir: str = ""
    channels: tuple[str, ...] = ()
    options: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class FeatureSettings:
    """The `features` section: the front end, and what is done to its output.

    Attributes:
        name: The front end: a name, a reference or a function.
        remove_baseline: Subtract the mean features of each trial's resting baseline.
        normalise: Z-score by the statistics of the "train"ing set, of each "trial", "subject" or
            "example", or "none". Each subject's own statistics use their unlabelled test data.
        size: Rows and columns of a scalogram; 0 keeps an axis, and a width of -1 keeps the
            scalogram's own aspect ratio.
        scale: "magnitude", "power" or "log".
        exact: Compute every column of a scalogram before resizing.
        wavelet: "morse", "morlet" or "bump".
        gamma: The symmetry of the Morse wavelet.
        time_bandwidth: Its time-bandwidth product.
        voices: Scales an octave.
        freq_limits: The lowest and highest frequency in Hz; empty for the widest range.
        dwt_wavelet: The discrete wavelet, by its PyWavelets name.
        dwt_level: Levels of the DWT, and so the number of bands.
        kinds: What the `dwt` front end gives: "energy", "entropy", "de" (differential entropy).
        options: Passed to the front end.
    """

    name: str = "raw"
    remove_baseline: bool = False
    normalise: str = "train"
    size: tuple[int, ...] = (224, 224)
    scale: str = "magnitude"
    exact: bool = False
    wavelet: str = "morse"
    gamma: float = 3.0
    time_bandwidth: float = 60.0
    voices: int = 10
    freq_limits: tuple[float, ...] = ()
    dwt_wavelet: str = "db4"
    dwt_level: int = 4
    kinds: tuple[str, ...] = ("energy", "entropy")
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        modes = ("train", "trial", "subject", "example", "none")
        check_choice("features.normalise", self.normalise, modes)
        if len(self.size) != 2:
            raise InputError(f"features.size is {self.size}; give rows and columns, as 224,224.")
        if len(self.freq_limits) not in (0, 2):
            raise InputError(f"features.freq_limits is {self.freq_limits}; give two, as 4,45.")


@dataclasses.dataclass(frozen=True)
class ModelSettings:
    """The `model` section: the network, for learners that have one.

    Attributes:
        name: A name, a reference, or a Flax or PyTorch module's class or builder.
        dtype: The type that it computes in, "float32" or "bfloat16".
        remat: Recompute activations in the backward pass, to save memory.
        depth: Layers of the ResNet.
        depths: Those of the ResNets that the `ensemble` learner averages.
        width: Filters in the ResNet's first stage.
        head: The ResNet's head: "linear", "mlp" or "multilevel".
        kernel_length: Samples in ScalingNet's base kernel; odd.
        filters: Filters in each of ScalingNet's convolutions.
        front: ScalingNet's first layer: "scaling", "wavelet" or "convolution".
        dropout: The continuous CNN's dropout rate.
        weights: Initial weights: a torchvision file (.pth or .safetensors), a folder with one
            named after the network, "download" or "random"; or a run, or one of its folds, to
            fine-tune. An ImageNet network needs one.
        layer: The layer whose output feeds the SVM; by default the paper's for that network.
        options: Passed to the network's constructor.
    """

    name: str = "scalingnet"
    dtype: str = "float32"
    remat: bool = False
    depth: int = 18
    depths: tuple[int, ...] = (6, 18)
    width: int = 64
    head: str = "linear"
    kernel_length: int = 33
    filters: tuple[int, ...] = (16, 8, 6)
    front: str = "scaling"
    dropout: float = 0.5
    weights: str = ""
    layer: str = ""
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("model.dtype", self.dtype, ("float32", "bfloat16"))


@dataclasses.dataclass(frozen=True)
class TrainSettings(TrainOptions):
    """The `train` section: the fields of `TrainOptions`, and these.

    Attributes:
        framework: "jax", or "pytorch" to train a Flax network's twin.
        together: How many folds to train at once in one compiled program.
        refit: After the folds, fit one more model on all data, for use on new recordings.
        discard_checkpoints: Delete a fold's checkpoints once it is done. Its model stays.
        front_end: Where a network's features come from: the "cache" on disk, or the "step"
            itself, from raw windows. "auto" takes the step where an accelerator cannot hold them.
    """

    framework: str = "jax"
    together: int = 1
    refit: bool = False
    discard_checkpoints: bool = False
    front_end: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("train.framework", self.framework, ("jax", "pytorch"))
        check_choice("train.front_end", self.front_end, ("auto", "cache", "step"))
        if self.together < 1 or (self.together > 1 and self.framework != "jax"):
            raise InputError("train.together must be 1, or more with train.framework=jax.")

    def _check_parts(self) -> None:
        """Leaves that to training: a run must open where its parts are not installed."""


@dataclasses.dataclass(frozen=True)
class SvmSettings:
    """The `svm` section.

    Attributes:
        C: The penalty; several values are searched.
        gamma: The kernel's inverse squared width; 0 means 1 / (features x variance). Several are
            searched.
        epsilon: In a regression, errors smaller than this cost nothing.
        balanced: Scale C so that every class weighs the same.
        chain: Predict each target by a second SVM that is also fed the predicted other targets.
    """

    C: tuple[float, ...] = (1.0,)
    gamma: tuple[float, ...] = (0.0,)
    epsilon: float = 0.1
    balanced: bool = False
    chain: bool = False

    def __post_init__(self) -> None:
        if min(self.C, default=0) <= 0:
            raise InputError(f"svm.C is {self.C}; give one or more numbers above 0.")
        if min(self.gamma, default=-1) < 0:
            raise InputError(f"svm.gamma is {self.gamma}; give one or more numbers from 0 up.")
        if self.epsilon < 0:
            raise InputError(f"svm.epsilon is {self.epsilon}; give 0 or more.")


@dataclasses.dataclass(frozen=True)
class SearchSettings:
    """The `search` section: how the SVM learners choose, without any test data.

    Attributes:
        layers: Layers for `network_svm` to try; empty uses `model.layer`.
        regions: The most brain regions to combine; 0 uses all of `data.channels`.
        folds: Inner folds, which score the candidates of `svm` and feed a chain in training.
            `network_svm` scores on the validation set, which its network was not trained on.
        share: The share of the training examples, stratified, that inner folds score on.
    """

    layers: tuple[str, ...] = ()
    regions: int = 0
    folds: int = 6
    share: float = 1 / 3

    def __post_init__(self) -> None:
        if self.regions < 0:
            raise InputError(f"search.regions is {self.regions}; give 0 or more.")
        if self.folds < 2:
            raise InputError(f"search.folds is {self.folds}; it must be 2 or more.")
        if not 0 < self.share <= 1:
            raise InputError(f"search.share is {self.share}; give a share above 0, up to 1.")


@dataclasses.dataclass(frozen=True)
class ClassicalSettings:
    """The `classical` section, for `knn`, `forest`, `linear` and scikit-learn's estimators.

    Attributes:
        neighbours: Neighbours that vote.
        trees: Trees in the forest.
        C: The inverse strength of the linear model's L2 penalty.
        options: Passed to the estimator.
    """

    neighbours: int = 1
    trees: int = 500
    C: float = 1.0
    options: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class AdaptSettings:
    """The `adapt` section: fitting to each subject's visit, without its labels.

    Training subjects are always read whole.

    Attributes:
        reads: How much of a test subject is read: "nothing"; the first `seconds` as a
            "calibration"; as many seconds "spread" over the starts of all trials; a "running"
            estimate from the windows so far; or "everything". A calibration is not scored.
        seconds: The length of a calibration.
        method: What is done to the features: "centre" or "normalise" each one; "align" signals or
            covariances by their arithmetic mean covariance; "recentre" covariances on their
            Riemannian mean; "none"; or "auto" for the last of these that the front end allows.
        batch_norm: Whether a network's batch norms take the subject's own statistics.
    """

    reads: str = "nothing"
    seconds: float = 60.0
    method: str = "auto"
    batch_norm: bool = False

    def __post_init__(self) -> None:
        check_choice(
            "adapt.reads", self.reads, ("nothing", "calibration", "spread", "running", "everything")
        )
        check_choice(
            "adapt.method",
            self.method,
            ("auto", "none", "centre", "normalise", "align", "recentre"),
        )
        if self.seconds <= 0:
            raise InputError(f"adapt.seconds is {self.seconds:g}; give seconds above 0.")


@dataclasses.dataclass(frozen=True)
class Settings:
    """A whole config, checked and frozen.

    Attributes:
        seed: Fixes splits, initial weights, batches and resampling.
        learner: "network", "ensemble" (the network at each of `model.depths`), "svm",
            "network_svm", "knn", "forest", "linear", "blend", or any scikit-learn estimator.
    """

    seed: int = 0
    learner: str = "network"
    data: DataSettings = dataclasses.field(default_factory=DataSettings)
    preprocess: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    window: WindowSettings = dataclasses.field(default_factory=WindowSettings)
    features: FeatureSettings = dataclasses.field(default_factory=FeatureSettings)
    task: TaskSettings = dataclasses.field(default_factory=TaskSettings)
    split: SplitSettings = dataclasses.field(default_factory=SplitSettings)
    model: ModelSettings = dataclasses.field(default_factory=ModelSettings)
    train: TrainSettings = dataclasses.field(default_factory=TrainSettings)
    svm: SvmSettings = dataclasses.field(default_factory=SvmSettings)
    search: SearchSettings = dataclasses.field(default_factory=SearchSettings)
    classical: ClassicalSettings = dataclasses.field(default_factory=ClassicalSettings)
    adapt: AdaptSettings = dataclasses.field(default_factory=AdaptSettings)

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**31:
            raise InputError(f"seed is {self.seed}; give a whole number from 0 to {2**31 - 1}.")
        if self.adapt.reads != "nothing" and self.features.normalise in ("trial", "subject"):
            raise InputError(
                f"features.normalise={self.features.normalise} already adapts. Set it to train, "
                "with adapt.method=normalise; or set adapt.reads=nothing."
            )
