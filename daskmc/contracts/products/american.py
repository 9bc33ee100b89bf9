"""American and Bermudan options."""

from typing import ClassVar

from daskmc.contracts.products.exercisable import Exercisable


class American(Exercisable):
    """Pays (S − strike)⁺, or (strike − S)⁺ for a put, on one of the `exercises` that the holder picks, or at maturity.

    The policy is Longstaff and Schwartz's (2001), fitted on `training_paths` paths that the price does not use.
    `basis` is the degree of its polynomials, or a function of (time, spot, state) that returns (path, term).
    By default the degree is 5, and a frontier in one variable is fitted again on the paths nearest to it.
    `upper_bound` adds Andersen and Broadie's (2004) dual bound, and so a bracket around the true price.
    """

    type: ClassVar[str] = "american"
