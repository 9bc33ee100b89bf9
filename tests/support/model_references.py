"""Independent prices for the tests of the models: none of this uses daskmc."""

import numpy as np
from scipy import integrate, linalg, special, stats


def black(forward, strike, variance):
    """An undiscounted call."""
    deviation = np.sqrt(variance)
    upper = np.log(forward / strike) / deviation + deviation / 2
    return forward * special.ndtr(upper) - strike * special.ndtr(upper - deviation)


def merton_call(forward, strike, maturity, vol, jump_intensity, jump_mean, jump_vol):
    counts, growth = np.arange(400), jump_mean + jump_vol**2 / 2
    forwards = forward * np.exp(counts * growth - jump_intensity * maturity * np.expm1(growth))
    calls = black(forwards, strike, vol**2 * maturity + counts * jump_vol**2)
    return stats.poisson.pmf(counts, jump_intensity * maturity) @ calls


def heston_call(forward, strike, maturity, v0, kappa, theta, xi, rho):
    """Undiscounted, by Lewis's integral."""

    def integrand(u):
        pull = kappa - rho * xi * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + xi**2 * (u * u + 0.25))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * maturity)
        level = kappa * theta * ((pull - root) * maturity - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        slope = (pull - root) * (1 - decay) / (1 - ratio * decay)
        return np.exp(1j * u * np.log(forward / strike) + (level + v0 * slope) / xi**2).real / (u * u + 0.25)

    u = np.linspace(0, 1000, 100_001)
    return forward - np.sqrt(forward * strike) / np.pi * integrate.trapezoid(integrand(u), u)


def local_vol_put(vol, spot, strike, maturity, rate, dividend, cells=1600, steps=200):
    """By finite differences on spots from 0, where it is absorbed, to 8 times today's. `vol(t, spots)` is lognormal."""
    spots, dt = np.linspace(0, 8 * spot, cells + 1), maturity / steps
    values, index = np.maximum(strike - spots, 0.0), np.arange(cells + 1)
    for step in range(steps):
        spread = 0.5 * (index * vol(maturity - (step + 0.5) * dt, np.maximum(spots, 1e-9))) ** 2
        carry = 0.5 * (rate - dividend) * index
        down, centre, up = dt * (spread - carry), dt * (-2 * spread - rate), dt * (spread + carry)
        # Two implicit steps smooth the payoff's kink for Crank and Nicolson.
        implicit = 1.0 if step < 2 else 0.5
        change = centre * values + down * np.append(0, values[:-1]) + up * np.append(values[1:], 0)
        bands = -implicit * np.array([np.roll(up, 1), centre, np.roll(down, -1)]) + [[0], [1], [0]]
        values = linalg.solve_banded((1, 1), bands, values + (1 - implicit) * change)
    return values[cells // 8]


def volterra_covariances(times, hurst):
    """Of Y at the times with itself, and with its Brownian motion at those times."""
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    power = hurst + 0.5
    own = 2 * hurst / power * early**power * late ** (power - 1) * special.hyp2f1(1 - power, 1, 1 + power, early / late)
    np.fill_diagonal(own, times ** (2 * hurst))
    return own, np.sqrt(2 * hurst) / power * (times[:, None] ** power - (times[:, None] - early) ** power)


def rough_bergomi_calls(generator, paths, steps, strike, xi0, eta, hurst, rho):
    """One-year calls on a spot of 100 at no interest, given each path of a driver drawn from its exact covariance."""
    times = np.arange(1, steps + 1) / steps
    own, cross = volterra_covariances(times, hurst)
    root = np.linalg.cholesky(np.block([[np.minimum.outer(times, times), cross.T], [cross, own]]))
    brownian, y = np.split(root @ generator.standard_normal((2 * steps, paths)), 2)
    growth = np.exp(eta * y[:-1] - 0.5 * eta**2 * times[:-1, None] ** (2 * hurst))
    variance = xi0 * np.vstack([np.ones(paths), growth])
    total, moved = variance.mean(axis=0), (np.sqrt(variance) * np.diff(brownian, axis=0, prepend=0)).sum(axis=0)
    return black(100 * np.exp(rho * moved - 0.5 * rho**2 * total), strike, (1 - rho**2) * total)
