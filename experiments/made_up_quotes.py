"""Made-up option quotes, for the benchmarks."""

import numpy as np
import pandas as pd


def ssvi(spot, carry, maturities, distances, vol, rho=-0.6, eta=1.0):
    """Gatheral and Jacquier's (2014) surface, with strikes at so many deviations from each forward."""
    maturity, distance = (each.ravel() for each in np.meshgrid(maturities, distances, indexing="ij"))
    variance = vol**2 * maturity
    skewed = eta * distance / np.sqrt(1 + variance)
    vols = vol * np.sqrt(0.5 * (1 + rho * skewed + np.hypot(skewed + rho, np.sqrt(1 - rho**2))))
    strike = spot * np.exp(carry * maturity + distance * np.sqrt(variance))
    return pd.DataFrame({"maturity": maturity, "strike": strike, "vol": vols})
