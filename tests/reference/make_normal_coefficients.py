"""Print the polynomial in reliajax/numerics/_normal.py."""

import mpmath as mp

SCALE, TERMS = 5, 28


def scaled_excess(t):
    """(hazard(x) − x)/u, where u = SCALE/(x + SCALE) and t = 2u − 1."""
    u = (t + 1) / 2
    x = SCALE / u - SCALE
    return (mp.npdf(x) / mp.ncdf(-x) - x) / u


if __name__ == "__main__":
    mp.mp.dps = 60
    nodes = [mp.cospi(mp.mpf(2 * i + 1) / (2 * TERMS)) for i in range(TERMS)]
    powers = mp.matrix([[t**k for k in reversed(range(TERMS))] for t in nodes])
    for coefficient in mp.lu_solve(powers, [scaled_excess(t) for t in nodes]):
        print(f"    {float(coefficient)!r},")
