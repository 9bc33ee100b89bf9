"""Learn a control once, to reuse it."""

from typing import Any

from daskmc.contracts.base import Product
from daskmc.methods.fits.learned import Learned
from daskmc.models.base import Model


def learn(
    model: Model,
    product: Product,
    fit: Any = "ridge",
    *,
    paths: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> Learned:
    """Train a fit, and keep its control for other spots, strikes and maturities.

    Use the result as `StackMC(fit=learned)`, or only its directions, as in `Ridge(directions=learned)`. It can be
    pickled. `paths` is the size of the training sample, by default as large as the fit gains from.
    """
    learned = Learned(model=model, product=product, fit=fit, paths=paths, steps=steps, seed=seed)
    learned.prepare()
    return learned
