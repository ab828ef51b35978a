"""Fits the rational function in the normal quantile. To rewrite its module:

python -m tests.special.fit_normal_quantile > jaxrv/_special/normal_coefficients.py
"""

import mpmath as mp

END = 86  # w at the smallest normal float32, 2^-126
# The relative errors are 3e-9 and 6e-17. At these degrees every coefficient is positive, so
# nothing cancels.
DEGREES = {"SINGLE": 9, "DOUBLE": 19}


def slope(w):
    """z / (1 - 2t), where t is the normal tail beyond z and w = -log(4 t (1 - t))."""
    x = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(x) / x


def fit(degree):
    """Interpolates at Chebyshev nodes in log(4 + w). Returns pairs, lowest power first."""
    with mp.workdps(80):
        count = 2 * degree + 1
        spread = [(1 + mp.cospi(mp.mpf(2 * k + 1) / (2 * count))) / 2 for k in range(count)]
        nodes = [4 * mp.expm1(s * mp.log(1 + END / 4)) for s in spread]
        values = [slope(w) for w in nodes]
        system = [
            [w**k for k in range(degree + 1)] + [-value * w**k for k in range(1, degree + 1)]
            for w, value in zip(nodes, values, strict=True)
        ]
        solution = [float(c) for c in mp.lu_solve(mp.matrix(system), values)]
    return tuple(zip(solution[: degree + 1], [1.0, *solution[degree + 1 :]], strict=True))


if __name__ == "__main__":
    print(
        '"""Written by tests/special/fit_normal_quantile.py: (numerator, denominator) pairs."""\n'
    )
    for name, degree in DEGREES.items():
        print(f"{name} = (", *(f"    {pair}," for pair in fit(degree)), ")", sep="\n")
