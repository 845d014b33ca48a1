"""Whether the fitted variances are at the level of the squared errors."""

import numpy as np

from ..estimation.fit import Fit

# Given parameters were not meant to match the sample, so only a gross mismatch is reported.
_FAR, _FAR_IF_GIVEN = 2.0, 10.0


def level_ratio_if_far(fit: Fit) -> float | None:
    """The mean variance over the mean e², if they are far apart with and without the outliers."""
    innovations, used = fit.innovations, fit.criterion.used
    e, outliers = fit.path.e[used], innovations.outliers
    fitted = innovations.mean_square * float(np.add.reduce(fit.path.w[used]))
    observed = ordinary = float(e.dot(e))
    if len(outliers):
        ordinary = float(np.sum(np.delete(e, outliers) ** 2))
    far = _FAR if fit.estimate.convergence else _FAR_IF_GIVEN
    return None if ordinary / far <= fitted <= far * observed else fitted / observed
