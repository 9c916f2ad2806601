"""The reference network's sum over edges, `Σ relu(target + source + edge · weight)`.

On a CPU the compiled form never stores a vector for each edge, which is what makes the plain form slow. It
lets the baseline train for as many steps as its architecture allows.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from expertgen.base.jit import compiled


def plain_sum(target: Tensor, source: Tensor, weight: Tensor, ends: Tensor, values: Tensor) -> Tensor:
    """(targets, width); `ends` is (2, edges): target, source."""
    messages = (target[ends[0]] + source[ends[1]] + values[:, None] * weight).relu()
    return torch.zeros_like(target).index_add(0, ends[0], messages)


@compiled
def _forward(
    target: np.ndarray, source: np.ndarray, weight: np.ndarray, ends: np.ndarray, values: np.ndarray
) -> np.ndarray:
    out, zero = np.zeros_like(target), np.float32(0)
    for e in range(len(values)):
        a, b, total, value = target[ends[0, e]], source[ends[1, e]], out[ends[0, e]], values[e]
        for h in range(len(weight)):
            message = a[h] + b[h] + value * weight[h]
            total[h] += message if message > zero else zero
    return out


@compiled
def _backward(
    target: np.ndarray, source: np.ndarray, weight: np.ndarray, ends: np.ndarray, values: np.ndarray, outer: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    for_target, for_source, for_weight = np.zeros_like(target), np.zeros_like(source), np.zeros_like(weight)
    slope, zero = np.empty_like(weight), np.float32(0)
    for e in range(len(values)):
        a, b, given, value = target[ends[0, e]], source[ends[1, e]], outer[ends[0, e]], values[e]
        for h in range(len(weight)):
            passed = given[h]
            slope[h] = passed if a[h] + b[h] + value * weight[h] > zero else zero
        to_a, to_b = for_target[ends[0, e]], for_source[ends[1, e]]
        for h in range(len(weight)):
            to_a[h] += slope[h]
            to_b[h] += slope[h]
            for_weight[h] += value * slope[h]
    return for_target, for_source, for_weight


class _CompiledSum(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        context.arrays = [tensor.detach().contiguous().numpy() for tensor in inputs]
        return torch.from_numpy(_forward(*context.arrays))

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> Any:
        return (*map(torch.from_numpy, _backward(*[*context.arrays, outer[0].contiguous().numpy()])), None, None)


def edge_sum(target: Tensor, source: Tensor, weight: Tensor, ends: Tensor, values: Tensor) -> Tensor:
    """`plain_sum`, compiled where the tensors are on the CPU."""
    return (_CompiledSum.apply if target.is_cpu else plain_sum)(target, source, weight, ends, values)


def rehearse() -> None:
    """Compile both directions, on a graph of one edge."""
    vectors, ends = torch.ones(1, 1, requires_grad=True), torch.zeros(2, 1, dtype=torch.int64)
    edge_sum(vectors, vectors, vectors[0], ends, torch.ones(1)).sum().backward()
