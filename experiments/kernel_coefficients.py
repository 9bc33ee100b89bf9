"""Prints daskmc/kernels/coefficients.py: Chebyshev fits at 50 digits, as plain polynomials."""

import mpmath as mp

mp.mp.dps = 50


def exp_remainder(r):
    return mp.hyp1f1(1, 3, r) / 2


def log_remainder(square):
    s = mp.sqrt(square)
    return (2 * mp.atanh(s) - 2 * s) / s**3


def inverse_normal(centred):
    x = mp.sqrt(-mp.expm1(-(centred + mp.mpf("3.125"))))
    return mp.sqrt(2) * mp.erfinv(x) / x


def normal_tail(y):
    t = (y + 1) / 2
    x = 4 / t - 4
    return mp.ncdf(-x) * mp.exp(x * x / 2) / t


def sine_ratio(square):
    return mp.pi / 2 * mp.sinc(mp.pi / 2 * mp.sqrt(square))


def cosine(square):
    return mp.cos(mp.pi / 2 * mp.sqrt(square))


FITS = [
    ("EXP", "(exp(r) − 1 − r) / r² for |r| ≤ log(2) / 2", exp_remainder, (-0.3466, 0.3466), 10),
    ("LOG", "(2 atanh(s) − 2s) / s³ in s², for |s| ≤ 3 − √8", log_remainder, (1e-12, 0.02944), 7),
    (
        "QUANTILE",
        "Φ⁻¹((1 + x) / 2) / x in w − 3.125, w = −log(1 − x²)",
        inverse_normal,
        (-3.125 + 1e-12, 3.125),
        22,
    ),
    ("TAIL", "Φ(−x) exp(x² / 2) / t in 2t − 1, t = 4 / (4 + x)", normal_tail, (-0.82, 1), 22),
    ("SINE", "sin(πt / 2) / t in t², for |t| ≤ ½", sine_ratio, (0, 0.25), 6),
    ("COSINE", "cos(πt / 2) in t², for |t| ≤ ½", cosine, (0, 0.25), 7),
]

if __name__ == "__main__":
    print('"""Polynomial coefficients, constant term first, from experiments/kernel_coefficients.py."""')
    for name, meaning, function, interval, terms in FITS:
        coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
        print(f"\n# {meaning}; error {float(error):.0e}\n{name} = (")
        print(*(f"    {float(c)!r}," for c in coefficients), ")", sep="\n")
