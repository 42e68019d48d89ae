"""The shipped networks, by their names in `model.name`: a file and a line each."""

from jaxeeg.models.networks import continuous_cnn, imagenet, resnet, scalingnet

NETWORKS = {
    "resnet": resnet.ResNet,
    "scalingnet": scalingnet.ScalingNet,
    "continuous_cnn": continuous_cnn.ContinuousCNN,
    **imagenet.IMAGENET_NETWORKS,
}
