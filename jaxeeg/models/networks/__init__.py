"""The shipped networks, by their names in `model.name`: a file and a line each."""

from jaxeeg.models.networks import (
    conformer,
    continuous_cnn,
    deep_convnet,
    dgcnn,
    eegnet,
    imagenet,
    resnet,
    scalingnet,
    shallow_convnet,
    tsception,
)

NETWORKS = {
    "resnet": resnet.ResNet,
    "scalingnet": scalingnet.ScalingNet,
    "continuous_cnn": continuous_cnn.ContinuousCNN,
    "eegnet": eegnet.EEGNet,
    "shallow_convnet": shallow_convnet.ShallowConvNet,
    "deep_convnet": deep_convnet.DeepConvNet,
    "tsception": tsception.TSception,
    "conformer": conformer.Conformer,
    "dgcnn": dgcnn.DGCNN,
    **imagenet.IMAGENET_NETWORKS,
}
