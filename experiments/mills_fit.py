"""Derive the rational function in bsjax/numerics/normal.py: python experiments/mills_fit.py

Laplace's continued fraction gives the normal hazard as x + 1/(x + r(x)). With y = 1/(x + 2) this fits
r(x) = y P(y)/Q(y) on -1/4 <= x < infinity, by reweighted linear least squares at Chebyshev points.
"""

from typing import Any

import mpmath as mp

DEGREE = 11


def target(y: Any) -> Any:
    x = 1 / y - 2
    hazard = mp.npdf(x) / mp.ncdf(-x)
    return (1 / (hazard - x) - x) / y


def chebyshev_points(n: int) -> list:
    return [(1 - mp.cospi((i + mp.mpf(0.5)) / n)) / 3.5 for i in range(n)]


def main() -> None:
    mp.mp.dps = 70
    points = [(y, target(y)) for y in chebyshev_points(60)]
    bottom = [1]
    for _ in range(4):
        rows, right = [], []
        for y, f in points:
            weight = 1 / (f * mp.polyval(bottom, y))
            powers = [weight * y**k for k in range(DEGREE, -1, -1)]
            rows.append(powers + [-f * power for power in powers[:-1]])
            right.append(f * weight)
        solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(right)))
        top, bottom = solution[: DEGREE + 1], [*solution[DEGREE + 1 :], 1]
    top, bottom = tuple(map(float, top)), tuple(map(float, bottom))
    error = max(
        abs(mp.polyval(top, y) / mp.polyval(bottom, y) / target(y) - 1) for y in chebyshev_points(301)
    )
    print(f"# Largest relative error: {float(error):.1e}.\n_TOP = {top}\n_BOTTOM = {bottom}")


if __name__ == "__main__":
    main()
