"""The wavelet CNN paper's table 4: the best layer of each network, chosen on validation data.

Published: res2a, conv3, conv3_1 and conv2d_4.
"""

from jaxeeg.experiment import Point, Sweep

SEARCHES = {
    "resnet18": {"search.layers": "conv1,pool1,res2a,res2b,res3a,res4a,res5a,pool5"},
    "alexnet": {"search.layers": "conv1,conv2,conv3,conv4,conv5", "features.size": "227,227"},
    "vgg19": {"search.layers": "pool1,pool2,conv3_1,conv4_1,conv5_1"},
    "inception_v3": {
        "search.layers": "conv2d_4,conv2d_5,mixed0,mixed3",
        "features.size": "299,299",
    },
}


def get_sweep() -> Sweep:
    points = [Point({"model.name": name, **rest}, "wcnn_svm") for name, rest in SEARCHES.items()]
    return Sweep(points, ("accuracy", "one_vs_rest_accuracy"), per="image", smoke=(0,))
