"""A perceptron with two hidden layers and one output, to which its inputs also add directly."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, int64
from expertgen.base.layers import ZERO, add_product, applied, relu, zeros

_CACHED = 64  # rows, in a product of the gradient


class Perceptron(NamedTuple):
    """float32. The last row of a layer is its bias, and a width is a multiple of `layers.BLOCK`."""

    first: np.ndarray  # (inputs + 1, width)
    second: np.ndarray  # (width + 1, width)
    last: np.ndarray  # (width + 1,)
    direct: np.ndarray  # (inputs,)


@compiled
def forward(net: Perceptron, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outputs, and both hidden layers. The rows of `x` are a multiple of `layers.ROWS`."""
    first = relu(applied(x, net.first))
    second, out = relu(applied(first, net.second)), np.empty(len(x), np.float32)
    for i in range(0, len(x), 4):  # Four sums keep the processor busy.
        a = b = c = d = net.last[-1]
        for values, weights in ((second, net.last), (x, net.direct)):
            for t in range(values.shape[1]):
                a, b = a + values[i, t] * weights[t], b + values[i + 1, t] * weights[t]
                c, d = c + values[i + 2, t] * weights[t], d + values[i + 3, t] * weights[t]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    return out, first, second


@compiled
def backward(net: Perceptron, x: np.ndarray, first: np.ndarray, second: np.ndarray, slopes: np.ndarray) -> Perceptron:
    """The gradient of `slopes @ outputs`, for the first `len(slopes)` rows. `x` has a multiple of `ROWS` columns."""
    (count, inputs), width = x.shape, first.shape[1]
    found = Perceptron(zeros(inputs + 1, width), zeros(width + 1, width), net.last * ZERO, net.direct * ZERO)
    at_second, at_first = zeros(count, width), zeros(count, width)
    for i in range(len(slopes)):
        slope = np.float32(slopes[i])
        found.last[width] += slope
        for t in range(width):
            found.last[t] += slope * second[i, t]
            at_second[i, t] = slope * net.last[t] if second[i, t] > ZERO else ZERO
        for t in range(inputs):
            found.direct[t] += slope * x[i, t]
    add_product(at_first, at_second, net.second[:width].T.copy(), width, width, int64(1))
    for i in range(count):
        for t in range(width):
            at_first[i, t] = at_first[i, t] if first[i, t] > ZERO else ZERO
            found.first[inputs, t] += at_first[i, t]
            found.second[width, t] += at_second[i, t]
    for i in range(0, count, _CACHED):
        terms = min(_CACHED, count - i)
        add_product(found.first[:inputs], x[i:], at_first[i:], terms, int64(1), inputs)
        add_product(found.second[:width], first[i:], at_second[i:], terms, int64(1), width)
    return found
