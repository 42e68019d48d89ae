"""Flax networks and classical learners."""

from jaxeeg.models.classical.simple import Forest, Knn, LinearModel
from jaxeeg.models.classical.svm import Svm
from jaxeeg.models.context import Context
from jaxeeg.models.network import Network
from jaxeeg.models.networks.chain import VGG19, AlexNet
from jaxeeg.models.networks.conformer import Conformer
from jaxeeg.models.networks.continuous_cnn import ContinuousCNN
from jaxeeg.models.networks.deep_convnet import DeepConvNet
from jaxeeg.models.networks.dgcnn import DGCNN
from jaxeeg.models.networks.eegnet import EEGNet
from jaxeeg.models.networks.imagenet import IMAGENET_NETWORKS
from jaxeeg.models.networks.inception import InceptionV3
from jaxeeg.models.networks.resnet import ResNet
from jaxeeg.models.networks.scalingnet import ScalingNet
from jaxeeg.models.networks.shallow_convnet import ShallowConvNet
from jaxeeg.models.networks.tsception import TSception
from jaxeeg.models.state_dict import load_state_dict, read_safetensors, to_state_dict

__all__ = [
    "DGCNN",
    "IMAGENET_NETWORKS",
    "VGG19",
    "AlexNet",
    "Conformer",
    "Context",
    "ContinuousCNN",
    "DeepConvNet",
    "EEGNet",
    "Forest",
    "InceptionV3",
    "Knn",
    "LinearModel",
    "Network",
    "ResNet",
    "ScalingNet",
    "ShallowConvNet",
    "Svm",
    "TSception",
    "load_state_dict",
    "read_safetensors",
    "to_state_dict",
]
