from .classical.neighbours import Knn
from .classical.simple import Forest, LinearModel
from .classical.svm import Svm
from .context import Context
from .network import Network
from .networks.chain import VGG19, AlexNet
from .networks.conformer import Conformer
from .networks.continuous_cnn import ContinuousCNN
from .networks.deep_convnet import DeepConvNet
from .networks.dgcnn import DGCNN
from .networks.eegnet import EEGNet
from .networks.imagenet import IMAGENET_NETWORKS
from .networks.inception import InceptionV3
from .networks.resnet import ResNet
from .networks.scalingnet import ScalingNet
from .networks.shallow_convnet import ShallowConvNet
from .networks.tsception import TSception
from .state_dict import load_state_dict, read_safetensors, to_state_dict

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
