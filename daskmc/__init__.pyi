from .errors import InputError as InputError
from .errors import PricingWarning as PricingWarning
from .errors import RunError as RunError
from .fits.piecewise_linear import PiecewiseLinear as PiecewiseLinear
from .fits.piecewise_polynomial import PiecewisePolynomial as PiecewisePolynomial
from .fits.polynomial import Polynomial as Polynomial
from .job import Job as Job
from .job import load_job as load_job
from .job import price as price
from .methods.mc import MC as MC
from .methods.stackmc import StackMC as StackMC
from .models.black_scholes import BlackScholes as BlackScholes
from .models.heston import Heston as Heston
from .products.asian import Asian as Asian
from .products.european import European as European
from .products.payoff import Payoff as Payoff
from .result import Result as Result
from .samplers.pseudo import Pseudo as Pseudo
from .simulation import simulate as simulate
from .sweeps.driver import sweep as sweep

__version__: str
