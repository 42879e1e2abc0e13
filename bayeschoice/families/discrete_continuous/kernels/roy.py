"""The indirect utility from which Roy's identity gives a demand that is linear in price and income."""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, vector_exp


@kernel
def indirect_utility(x: Array, price: Array, b: Array, theta: float) -> tuple[Array, Array, Array, Array]:
    """``x exp(-theta t) + b (exp(-theta t) - 1) / theta``, and its derivatives in ``x``, ``b`` and ``theta``.

    The quotient and its derivative lose their digits near ``theta t = 0``, so there a series takes over.
    """
    value, in_x, in_b, in_theta = np.empty_like(x), np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for j in range(len(x)):
        for i in range(x.shape[1]):
            t = price[j, i]
            z = -theta * t
            decay = vector_exp(z)
            if abs(z) < 0.01:
                ratio = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720)))))
                slope = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z * (1 / 30 + z * (1 / 144))))
            else:
                ratio = (decay - 1) / z
                slope = (decay - ratio) / z
            value[j, i] = x[j, i] * decay - b[j] * t * ratio
            in_x[j, i], in_b[j, i] = decay, -t * ratio
            in_theta[j, i] = t * (b[j] * t * slope - x[j, i] * decay)
    return value, in_x, in_b, in_theta
