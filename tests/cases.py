"""Hand-made layouts that several test files share."""

import numpy as np

import patchelm as pe

WAVE = "sin(pi*x)*cos(pi*y/2) + 0.1*exp(x + y/2)"


def wavy_curves():
    return pe.Polar("0.33*(1 + 0.08*cos(3*theta - 0.2))", name="hole"), pe.Polar(
        "1 + 0.18*cos(5*theta + 0.15)", name="rim"
    )


def wavy(around=8, across=1):
    return pe.ring(*wavy_curves(), around, across)


def bent_quadrilateral(corners, symmetry=0, bend=0.08):
    """The bilinear patch with these corners in order, bent smoothly, under one of the square's eight symmetries."""
    a, b, c, d = np.asarray(corners, dtype=float)

    def chart(xi, eta):
        xi, eta = (eta, xi) if symmetry & 4 else (xi, eta)
        s, t = (1 + (-xi if symmetry & 1 else xi)) / 2, (1 + (-eta if symmetry & 2 else eta)) / 2
        x, y = (a[k] * (1 - s) * (1 - t) + b[k] * s * (1 - t) + c[k] * s * t + d[k] * (1 - s) * t for k in (0, 1))
        return x + bend * np.sin(2 * y), y + bend * np.sin(2 * x + 1)

    return pe.Patch.from_map(chart)


def star(valence, seed=None):
    """A regular polygon cut into `valence` curved patches that meet at its centre; a seed turns them at random."""
    angles = 2 * np.pi * np.arange(valence + 1) / valence
    tips = np.column_stack([np.cos(angles), np.sin(angles)])
    middles = (tips[:-1] + tips[1:]) / 2
    turns = np.zeros(valence, int) if seed is None else np.random.default_rng(seed).integers(8, size=valence)
    return pe.Mesh(bent_quadrilateral([(0, 0), middles[k - 1], tips[k], middles[k]], turns[k]) for k in range(valence))


def poisson(mesh, exact=WAVE, conditions=None):
    return pe.Problem(mesh, "-lap(u) = -lap(exact)", conditions or {"all": "u = exact"}, exact=exact)
