"""Flax networks and classical learners."""

from jaxeeg.models.chain import VGG19, AlexNet
from jaxeeg.models.classical import Forest, Knn, LinearModel
from jaxeeg.models.context import Context
from jaxeeg.models.continuous_cnn import ContinuousCNN
from jaxeeg.models.imagenet import IMAGENET_NETWORKS
from jaxeeg.models.inception import InceptionV3
from jaxeeg.models.resnet import ResNet
from jaxeeg.models.scalingnet import ScalingNet
from jaxeeg.models.state_dict import load_state_dict, read_safetensors, to_state_dict
from jaxeeg.models.svm import Svm

__all__ = [
    "IMAGENET_NETWORKS",
    "VGG19",
    "AlexNet",
    "Context",
    "ContinuousCNN",
    "Forest",
    "InceptionV3",
    "Knn",
    "LinearModel",
    "ResNet",
    "ScalingNet",
    "Svm",
    "load_state_dict",
    "read_safetensors",
    "to_state_dict",
]
