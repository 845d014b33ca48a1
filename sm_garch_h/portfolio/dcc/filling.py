"""Residuals for the dates on which a series has none: before it began, and on its holidays.

Each is its regression on the residuals that the date does have, plus a remainder that is drawn from
the series' own history. Series that are missing together get remainders with the right correlation.
"""

import zlib
from collections import defaultdict

import numpy as np

from ..._typing import Array
from .correlations import root, unit


def filled(z: Array, is_known: Array, nobs: int, matters: Array) -> Array:
    """The residuals, a row for each series, with a value wherever they are not known.

    Only the first `nobs` dates are learned from. A series that `matters` is filled in from those
    that matter alone, so that the others cannot change it.
    """
    z, is_given = np.where(is_known, z, 0.0), is_known.copy()
    for series in (np.flatnonzero(matters), np.arange(len(z))):
        if not is_given[series].all():
            z[series] = _completed(z[series], is_known[series], is_given[series], nobs)
            is_given[series] = True
    return z


def _completed(z: Array, is_known: Array, is_given: Array, nobs: int) -> Array:
    precision = np.linalg.inv(_correlations(z[:, :nobs], is_known[:, :nobs]))
    remainders, roots, groups = np.zeros(z.shape), [], defaultdict(list)
    for date, given in enumerate(is_given.T):  # The dates are grouped by the series that they have.
        groups[given.tobytes()].append(date)
    for dates in map(np.array, groups.values()):
        gaps = ~is_given[:, dates[0]]
        # The precision gives the distribution of the missing residuals, given the others.
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        slopes = -covariance @ precision[gaps]
        z[np.ix_(gaps, dates)] = slopes @ z[:, dates]
        # It also gives what is left of each known residual, given the other known ones.
        variances = precision.diagonal() + np.einsum("mi,mi->i", precision[gaps], slopes)
        own = precision[~gaps] @ z[:, dates] / np.sqrt(variances[~gaps, None])
        remainders[np.ix_(~gaps, dates)] = own
        roots.append((gaps, dates, root(covariance)))
    for i in np.flatnonzero(~is_given.all(axis=1)):
        history = np.flatnonzero(is_known[i, :nobs])
        remainders[i] = _drawn(remainders[i, history], z[i, history], z.shape[1])
    for gaps, dates, spread in roots:
        z[np.ix_(gaps, dates)] += spread @ remainders[np.ix_(gaps, dates)]
    return z


def _drawn(remainders: Array, residuals: Array, count: int) -> Array:
    """Standardised draws from the remainders.

    The series' own first residuals are the seed. So its place in the panel, its name and its units
    do not matter, and a date keeps its draw when rows are added.
    """
    if len(remainders) < 2 or not (spread := remainders.std()):
        return np.zeros(count)
    seed = zlib.crc32(np.argsort(residuals[:64], kind="stable").astype(np.uint8).tobytes())
    places = np.random.default_rng(seed).random(count) * len(remainders)
    return (remainders[places.astype(int)] - remainders.mean()) / spread


def _correlations(z: Array, is_known: Array) -> Array:
    """A positive definite matrix that uses the whole history of each series.

    A series that begins later is regressed on the earlier ones, as in Stambaugh (1997). That keeps
    it consistent with their correlations, which come from more dates.
    """
    starts, matrix = is_known.argmax(axis=1), np.eye(len(z))
    for start in np.unique(starts):
        # Each pair's correlation comes from the dates from this start on that both series have.
        known = 1.0 * is_known[:, start:]
        part = z[:, start:] * known
        squares = part**2 @ known.T
        pairwise = part @ part.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
        old, new = np.flatnonzero(starts < start), np.flatnonzero(starts == start)
        among, cross = _definite(pairwise[np.ix_(old, old)]), pairwise[np.ix_(old, new)]
        # The ridge matters only where the dates are few for the number of series.
        ridge = len(old) / max(known[new].sum(axis=1).min(), 1.0) * np.eye(len(old))
        slopes = np.linalg.solve(among + ridge / 10, cross)
        rest = pairwise[np.ix_(new, new)] - cross.T @ slopes - slopes.T @ (cross - among @ slopes)
        cross = matrix[np.ix_(old, old)] @ slopes
        matrix[np.ix_(old, new)], matrix[np.ix_(new, old)] = cross, cross.T
        matrix[np.ix_(new, new)] = _definite(rest) + slopes.T @ cross
    return unit(matrix)


def _definite(matrix: Array) -> Array:
    """A positive definite matrix near to one of pairwise correlations.

    Pairs with different dates can contradict each other, which gives a negative eigenvalue. No
    eigenvalue is then left smaller than the size of that one.
    """
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-8 - values.min(initial=0.0)) @ vectors.T
