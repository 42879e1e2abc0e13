"""The latent errors of data augmentation, and their one-to-one map to the uniforms of a GHK path.

Errors are those of each group's contrasts, so the data confines them to a box: see `ghk`.
"""

import numpy as np

from bayeschoice.families.probit.kernels.matrices import add_scaled
from bayeschoice.families.probit.kernels.normal import truncated_normal, uniform_of
from bayeschoice.numerics.compiled import Array, kernel

_NO_LIMIT = 40.0  # standard deviations


@kernel
def errors_of(bounds: Array, factors: Array, starts: Array, depth: Array, observed: Array, uniforms: Array) -> Array:
    """The errors at the end of each case's path. Rows past the depth are drawn with no truncation."""
    errors = np.zeros(bounds.shape)
    limits, draw = np.empty(bounds.shape[1]), np.empty(bounds.shape[1])
    for p in range(depth.size):
        start, cases = starts[p], starts[p + 1] - starts[p]
        limit = limits[:cases]
        for k in range(bounds.shape[0]):
            bound, earlier, scale = bounds[k, start:], errors[k, start:], 1.0 / factors[p, k, k]
            for i in range(cases):
                limit[i] = draw[i] = (bound[i] - earlier[i]) * scale if k < depth[p] else _NO_LIMIT
            if k >= observed[p]:
                truncated_normal(limit, uniforms[k, start:], draw)
            for j in range(k, bounds.shape[0]):
                add_scaled(errors[j, start:], draw, factors[p, j, k], cases)
    return errors


@kernel
def set_uniforms(
    bounds: Array, inverses: Array, starts: Array, depth: Array, observed: Array, errors: Array, uniforms: Array
) -> None:
    """The inverse of `errors_of`, for the rows that are truncated. The others are left as they are."""
    limits, draw = np.empty(bounds.shape[1]), np.empty(bounds.shape[1])
    for p in range(depth.size):
        start, cases = starts[p], starts[p + 1] - starts[p]
        limit = limits[:cases]
        for k in range(observed[p], depth[p]):
            for i in range(cases):
                limit[i] = draw[i] = 0.0
            for j in range(k):
                add_scaled(limit, errors[j, start:], inverses[p, k, j], cases)
            add_scaled(draw, limit, 1.0, cases)
            add_scaled(draw, errors[k, start:], inverses[p, k, k], cases)
            add_scaled(limit, bounds[k, start:], inverses[p, k, k], cases)
            uniform_of(limit, draw, uniforms[k, start:])


@kernel
def gibbs_sweep(
    bounds: Array, precisions: Array, starts: Array, depth: Array, observed: Array, uniforms: Array, errors: Array
) -> None:
    """Redraw each error in turn from its normal given all the others, truncated at its bound."""
    limits, means, draw = np.empty(bounds.shape[1]), np.empty(bounds.shape[1]), np.empty(bounds.shape[1])
    for p in range(depth.size):
        start, cases = starts[p], starts[p + 1] - starts[p]
        limit = limits[:cases]
        for k in range(observed[p], bounds.shape[0]):
            bound, error, root = bounds[k, start:], errors[k, start:], np.sqrt(precisions[p, k, k])
            for i in range(cases):
                means[i] = error[i]
            for j in range(bounds.shape[0]):
                add_scaled(means, errors[j, start:], -precisions[p, k, j] / precisions[p, k, k], cases)
            for i in range(cases):
                limit[i] = (bound[i] - means[i]) * root if k < depth[p] else _NO_LIMIT
            truncated_normal(limit, uniforms[k, start:], draw)
            for i in range(cases):
                error[i] = means[i] + draw[i] / root
