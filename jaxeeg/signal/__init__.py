"""Signal transforms in pure JAX. Time is the last axis, and leading axes are batch axes."""

from jaxeeg.signal.bands import BANDS, differential_entropy, log_band_power
from jaxeeg.signal.continuous import cone_of_influence, cwt, cwt_frequencies
from jaxeeg.signal.covariances import band_covariances, riemannian_mean, tangent_space
from jaxeeg.signal.descriptors import DESCRIPTORS, band_descriptors
from jaxeeg.signal.discrete import dwt_bands, dwt_features, wavedec
from jaxeeg.signal.scaling import scaling_kernels, scaling_layer, scaling_levels
from jaxeeg.signal.scalograms import scalogram, scalogram_rgb

__all__ = [
    "BANDS",
    "DESCRIPTORS",
    "band_covariances",
    "band_descriptors",
    "cone_of_influence",
    "cwt",
    "cwt_frequencies",
    "differential_entropy",
    "dwt_bands",
    "dwt_features",
    "log_band_power",
    "riemannian_mean",
    "scaling_kernels",
    "scaling_layer",
    "scaling_levels",
    "scalogram",
    "scalogram_rgb",
    "tangent_space",
    "wavedec",
]
