"""Lays a checkpoint's weights out for the compiled stages, and runs those."""

from collections.abc import Callable

import numpy as np

from expertgen.base.errors import InputError, require
from expertgen.base.layers import BLOCK
from expertgen.base.vectors import padded
from expertgen.features.columns import BASIC, FORMULA, NONBASIC
from expertgen.learn.compiled.first_stage import first_stage
from expertgen.learn.compiled.second_stage import READINGS, SHARES, second_stage
from expertgen.learn.config import Config, Example

AHEAD = 0.01
"""What the weakest finalist's logit gains in the second stage, so that it ties with no other candidate."""


class _Layers:
    """Collects layers in the order of their use. One with inputs side by side becomes one for each input."""

    def __init__(self, arrays: dict[str, np.ndarray], width: int, row_inputs: int) -> None:
        self._arrays, self._width, self._row_inputs = arrays, width, row_inputs
        self._layers = list[np.ndarray]()

    def linear(self, name: str, *inputs: int, outputs: int = 0, bias: bool = True) -> None:
        weight, outputs = self._arrays[f"{name}.weight"], outputs or self._width
        if weight.shape != (outputs, sum(inputs)):
            raise ValueError(name)
        wide = padded(self._width, BLOCK)
        for number, piece in enumerate(np.split(weight.T, np.cumsum(inputs)[:-1])):
            self._layers.append(layer := np.zeros((max(wide, self._row_inputs) + 1, wide), np.float32))
            layer[: len(piece), :outputs] = piece
            layer[-1, :outputs] = self._arrays[f"{name}.bias"] if bias and not number else 0.0

    def perceptron(self, name: str, *inputs: int, outputs: int = 0) -> None:
        self.linear(f"{name}.0", *inputs)
        self.linear(f"{name}.2", self._width, outputs=outputs)

    def stacked(self) -> np.ndarray:
        """(layers, most inputs + 1, padded width). A layer's last row is its bias."""
        return np.array(self._layers)


def _first_weights(arrays: dict[str, np.ndarray], config: Config, row_inputs: int) -> tuple[np.ndarray, float]:
    layers, width = _Layers(arrays, config.width, row_inputs), config.width
    layers.perceptron("embed_rows", row_inputs)
    layers.perceptron("embed_columns", len(NONBASIC))
    for name in (f"rounds.{number}" for number in range(config.rounds)):
        layers.linear(f"{name}.from_rows", width)
        layers.perceptron(f"{name}.columns", width, width)
        layers.linear(f"{name}.from_columns", width)
        layers.linear(f"{name}.rows.0", width, width)
        layers.linear(f"{name}.opposite", width, width, bias=False)
        layers.linear(f"{name}.rows.2", width)
    layers.perceptron("gain", width, outputs=1)
    layers.perceptron("correction", width, width, 1, outputs=1)
    return layers.stacked(), float(np.exp(arrays["sharpness"].item()))


def _second_weights(
    arrays: dict[str, np.ndarray], config: Config, row_inputs: int
) -> tuple[np.ndarray, float, np.ndarray]:
    layers, width = _Layers(arrays, config.width, row_inputs), config.width
    for name in ("row_weight", "column_weight", "pace"):
        layers.linear(f"refinement.{name}", width, outputs=1)
    layers.perceptron("refinement.gain", width, READINGS, outputs=1)
    layers.perceptron("last_correction", width, width, SHARES, outputs=1)
    schedule = np.array(arrays["refinement.schedule"], float, order="C").reshape(config.steps, 2)
    return layers.stacked(), float(np.exp(arrays["last_sharpness"].item())), schedule


def predictor(
    arrays: dict[str, np.ndarray], config: Config, row_inputs: int, name: str
) -> Callable[[Example], tuple[np.ndarray, np.ndarray]]:
    """A function that gives an example's (k,) logits and (2, k) log gains. Refuses weights that do not fit `config`."""
    for key, array in arrays.items():
        require(np.isfinite(array).all(), f"{name}: the weights {key} hold NaN or infinity")
    try:
        first = _first_weights(arrays, config, row_inputs)
        second = _second_weights(arrays, config, row_inputs) if config.steps else None
    except (KeyError, ValueError) as error:
        raise InputError(f"{name}: not a complete expertgen checkpoint ({type(error).__name__})") from error

    def predict(example: Example) -> tuple[np.ndarray, np.ndarray]:
        graph, exponents = (example["rows"], example["columns"], example["edges"]), example["exponents"].copy()
        gains = example["rows"][:, : len(example["valid"]), BASIC.smooth_estimate].copy()
        a_min, a_max, ceiling = (example["formula"][at] for at in (FORMULA.a_min, FORMULA.a_max, FORMULA.ceiling))
        formula = np.array([a_min, a_max, ceiling, config.gain_weight > 0], np.float32)
        logits, rows, columns = first_stage(*first, *graph, gains, exponents, formula)
        if second is not None:
            top = np.argsort(-logits, kind="stable")[: config.finalists]
            refined = gains.take(top, 1)
            new = second_stage(*second, *graph, rows, columns, top, refined, exponents.take(top, 1), formula)
            logits[top], gains[:, top] = new - new.min() + logits[top[-1]] + AHEAD, refined
        return logits, gains

    return predict
