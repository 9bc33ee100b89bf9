"""The jobs whose released results are pinned. They use only what release 0.1.0 has."""

import numpy as np

import daskmc as mc

MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02}
THREE = {"spot": [100, 95, 105], "rate": 0.03, "correlation": 0.5}
VARIANCE = {"v0": 0.04, "kappa": 2.0, "theta": 0.04, "xi": 0.3, "rho": -0.7}
JUMPS = {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15}
SKEW = {"times": [0, 2], "spots": [60, 100, 160], "values": [[0.3, 0.2, 0.16], [0.27, 0.21, 0.18]]}
DIFFUSION = {"stochastic_vol": lambda t, v: np.exp(v), "drift": lambda t, v: -v, "diffusion": 0.3, "v0": 0, "rho": -0.5}

MODELS = {
    "black_scholes": mc.BlackScholes(**MARKET, vol=0.2),
    "curves": mc.BlackScholes(spot=100, rate=[[0.5, 0.02], [2, 0.04]], vol=[[0.5, 0.25], [2, 0.2]]),
    "euler": mc.BlackScholes(**MARKET, vol=0.2, scheme="euler"),
    "heston": mc.Heston(**MARKET, **VARIANCE),
    "merton": mc.Merton(**MARKET, vol=0.2, **JUMPS),
    "bates": mc.Bates(**MARKET, **VARIANCE, **JUMPS),
    "cev": mc.CEV(**MARKET, vol=2.0, beta=0.5),
    "local_vol": mc.LocalVol(**MARKET, vol=SKEW),
    "local_stochastic_vol": mc.LocalStochasticVol(**MARKET, **DIFFUSION, local_vol=0.2),
    "rough_bergomi": mc.RoughBergomi(**MARKET, xi0=0.04, eta=1.5, hurst=0.1, rho=-0.7),
    "mean_reverting": mc.MeanReverting(**MARKET, vol=[0.3, 0.15], speed=[1.5, 0], correlation=0.3),
    "three": mc.BlackScholes(**THREE, vol=[0.2, 0.25, 0.3]),
    "three_heston": mc.Heston(**THREE, **VARIANCE),
}


def spread_of_path(spots):
    return spots.max(axis=1) - spots.mean(axis=1)


CALL, PUT = ({"option": option, "strike": 100, "maturity": 1} for option in ("call", "put"))
PRODUCTS = {
    "european": mc.European(**CALL),
    "digital": mc.Digital(**PUT, cash=10),
    "forward": mc.Forward(strike=90, maturity=1),
    "straddle": mc.Straddle(strike=105, maturity=1),
    "call_spread": mc.CallSpread(low_strike=95, high_strike=110, maturity=1),
    "asian": mc.Asian(**CALL, fixings=8),
    "seasoned_asian": mc.Asian(**PUT, fixings=[0.25, 0.5], past_fixings=[97, 104]),
    "floating_asian": mc.Asian(option="call", maturity=1, fixings="continuous"),
    "geometric_asian": mc.Asian(**CALL, fixings=8, average="geometric"),
    "lookback": mc.Lookback(**CALL, fixings=8),
    "floating_lookback": mc.Lookback(option="call", maturity=1, fixings="continuous"),
    "knock_out": mc.Barrier(**CALL, barrier=130, direction="up", knock="out", rebate=1, fixings=8),
    "knock_in": mc.Barrier(**PUT, barrier=80, direction="down", knock="in", fixings="continuous"),
    "autocall": mc.Autocall(maturity=1, fixings=4, coupon=[2, 4, 6, 8], recall_barrier=105, strike=100, put_barrier=80),
    "payoff": mc.Payoff(spread_of_path, maturity=1, fixings=8),
    "bermudan": mc.American(**PUT, exercises=4, training_paths=4096),
}
FITS = {
    "polynomial": mc.Polynomial(degree=2),
    "piecewise_linear": mc.PiecewiseLinear(),
    "piecewise_polynomial": mc.PiecewisePolynomial(degree=2),
    "ridge": mc.Ridge(),
    "hedge": mc.Hedge(),
    "relu_net": mc.ReluNet(units=8, iterations=20),
    "projection_net": mc.ProjectionNet(dimensions=2, layers=[8, 4], iterations=20),
    "projection": mc.Projection(dimensions=2, layers=[8], iterations=20),
    "combined": ["ridge", "polynomial"],
}
METHODS = {
    "antithetic": mc.MC(sampler="antithetic"),
    "moment_matching": mc.MC(sampler="moment_matching"),
    "sobol": mc.MC(sampler=mc.Sobol(ordering="bridge")),
    "stratified": mc.MC(sampler=mc.Stratified(strata=16)),
    "importance": mc.MC(sampler=mc.Importance(shift=0.5)),
    "controls": mc.MC(controls=["forward", "geometric", "vanilla"], weighted=True),
    "mlmc": mc.MLMC(),
    **{name: mc.StackMC(fit=fit) for name, fit in FITS.items()},
}
RUN = {"paths": 4096, "steps": 16, "seed": 3}
GRID = {"product.strike": [90, 100, 110], "model.vol": [0.1, 0.3]}


def priced_jobs():
    """By name: the model, the product and the method."""
    jobs = {}
    for model_name, model in MODELS.items():
        for name, product in PRODUCTS.items():
            for underlying in ["basket", "worst_of", "best_of"] if isinstance(model.spot, tuple) else [None]:
                on_it = product.replace(underlying=underlying)
                for method in ("mc", "auto") if model_name in ("black_scholes", "heston", "three") else ("mc",):
                    jobs["/".join(filter(None, [model_name, name, underlying, method]))] = model, on_it, method
    for model_name in ("black_scholes", "heston"):
        for name, method in METHODS.items():
            jobs[f"{model_name}/asian/{name}"] = MODELS[model_name], PRODUCTS["asian"], method
    return jobs


def sweep(store):
    return mc.sweep(MODELS["black_scholes"], PRODUCTS["asian"], GRID, "mc", store=store, **RUN)


def normals(count):
    return np.cos(np.arange(40 * count).reshape(40, count) ** 2) * 2
