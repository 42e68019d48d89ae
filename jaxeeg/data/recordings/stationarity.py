"""Whether a signal is stationary: unit root, trend, and variance over time."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
import pandas as pd

from jaxeeg.errors import InputError

_ALPHA = 0.05
_MIN_WINDOWS = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stationarity:
    """The stationarity analysis of the wavelet ResNet paper, for one signal.

    Attributes:
        adf_statistic: The Dickey-Fuller t statistic, as MATLAB's `adftest` gives it.
        adf_p: Its p-value (MacKinnon's); a small one rejects a unit root.
        kpss_statistic: The KPSS statistic, as MATLAB's `kpsstest` gives it.
        kpss_p: Its p-value, between the table's ends of 0.01 and 0.1; a small one rejects
            stationarity about a trend.
        running_variance: (samples - window + 1,) the variance in each window, in squared units.
        variance_ratio: The 95th percentile of the running variance over its 5th.
        autocorrelation: (lags + 1,) the sample autocorrelation, from lag 0.
        window: The length of the variance window, in samples.
    """

    adf_statistic: float
    adf_p: float
    kpss_statistic: float
    kpss_p: float
    running_variance: np.ndarray
    variance_ratio: float
    autocorrelation: np.ndarray
    window: int

    @property
    def unit_root(self) -> bool:
        """Whether ADF fails to reject a unit root at 5% (MATLAB's h = 0)."""
        return self.adf_p >= _ALPHA

    @property
    def trend_stationary(self) -> bool:
        """Whether KPSS fails to reject stationarity about a trend at 5% (MATLAB's h = 0)."""
        return self.kpss_p >= _ALPHA


def stationarity(
    x: np.ndarray, sfreq: float, *, window_seconds: float = 1.0, lags: int = 20
) -> Stationarity:
    """Tests one channel with MATLAB's defaults.

    ADF has no lags, constant or trend, so an offset looks like a unit root to it; KPSS has a
    trend and no lags.

    Args:
        x: (samples,) finite, not constant, and at least four windows long.
        sfreq: Its rate in Hz.
        window_seconds: The window of the running variance.
        lags: The last lag of the autocorrelation, in samples.
    """
    # statsmodels takes a second to import, and most commands never need it.
    from statsmodels.tsa import stattools

    x = np.asarray(x, np.float64)
    window = max(round(window_seconds * sfreq), 2)
    if x.ndim != 1 or len(x) < _MIN_WINDOWS * window:
        raise InputError(
            f"Stationarity needs one channel of {_MIN_WINDOWS * window} samples or more, and the "
            f"signal has shape {x.shape}. Give a longer signal, or a shorter window_seconds."
        )
    if not np.isfinite(x).all() or np.ptp(x) == 0:
        raise InputError("The signal is constant or holds NaN. Choose another stretch or channel.")
    with warnings.catch_warnings(action="ignore"):  # KPSS warns at the ends of its table.
        adf = tuple(stattools.adfuller(x, maxlag=0, regression="n", autolag=None))
        kpss = tuple(stattools.kpss(x, regression="ct", nlags=0))
        autocorrelation = stattools.acf(x, nlags=lags)
    variance = pd.Series(x - x.mean()).rolling(window).var().to_numpy()[window - 1 :]
    low, high = np.percentile(variance, [5, 95])
    return Stationarity(
        adf_statistic=float(adf[0]),
        adf_p=float(adf[1]),
        kpss_statistic=float(kpss[0]),
        kpss_p=float(kpss[1]),
        running_variance=variance,
        variance_ratio=float(high / low) if low > 0 else np.inf,
        autocorrelation=autocorrelation,
        window=window,
    )
