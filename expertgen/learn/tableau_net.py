"""Our network: message passing on the tableau graph predicts both gains, and the expert's formula ranks them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.experts.policy import Label
from expertgen.experts.score import Score
from expertgen.features.candidates import candidate_features
from expertgen.features.tableau import BASIC_FEATURES, NONBASIC_FEATURES, tableau_graph
from expertgen.learn.config import Config
from expertgen.learn.network import MASKED, Batch, Example, Network, Prediction, perceptron, tie_aware_loss
from expertgen.tree.node import Node

_CONTEXT = 18
_LEAST, _MOST = 1e-3, 1e3  # gains, in the node's unit
_ESTIMATE = BASIC_FEATURES.index("smooth_estimate")


def _context(node: Node, unit: float, exponents: np.ndarray) -> np.ndarray:
    """(2, k, 18): the candidate and tree features, as seen from each side."""
    features = candidate_features(node).T
    out = np.zeros((_CONTEXT, 2, len(node.candidates)), np.float32)
    out[0] = np.log(np.clip(features[2:4] / unit, _LEAST, _MOST))
    out[2], out[4], out[6] = np.log1p(features[4:6]), exponents.T * 10, node.distances.T * 2
    out[1], out[3], out[5] = out[0, ::-1], out[2, ::-1], out[4, ::-1]
    out[7], out[8], out[9] = np.log1p(features[7]), features[8], features[9]
    out[10], out[11] = np.log1p(features[10]), np.log((features[11] + 1e-6) / (features[11].mean() + 1e-6))
    out[12] = features[6] / (np.abs(features[6]).mean() + 1e-9) * np.array([[-1.0], [1.0]])
    if node.incumbent is not None:
        toward = node.incumbent[1, node.candidates] - node.solution[node.candidates]
        out[13] = np.clip(toward, -1, 1) * np.array([[-1.0], [1.0]])
    out[14], out[15] = math.log(min(max(node.gap / unit, _LEAST), _MOST)), math.isfinite(node.gap)
    out[16], out[17] = math.log1p(node.depth), math.log(len(node.candidates))
    return out.transpose(1, 2, 0)


class _Round(nn.Module):
    """Columns hear which rows they would push against a bound; rows hear which columns would move them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.from_rows, self.columns = nn.Linear(width, width), perceptron(2 * width, width, width)
        self.from_columns, self.rows = nn.Linear(width, width), perceptron(2 * width, width, width)
        self.opposite = nn.Linear(2 * width, width, bias=False)

    def forward(self, rows: Tensor, columns: Tensor, effect: Tensor, square: Tensor) -> tuple[Tensor, Tensor]:
        pushed = torch.log1p(effect.transpose(1, 2) @ self.from_rows(rows).relu())
        columns = columns + self.columns(torch.cat([columns, pushed], dim=2))
        # The logarithm of a sum of exponentials can express the minimum that a ratio test takes.
        heard = torch.log(square @ self.from_columns(columns).clamp(-12, 12).exp() + 1e-6)
        both = torch.cat([rows, 0.5 * heard], dim=2)
        hidden = self.rows[0](both) + self.opposite(both).roll(rows.shape[1] // 2, dims=1)
        return rows + self.rows[2](hidden.relu()), columns


def _predict(weights: dict[str, np.ndarray], config: Config, example: Example) -> np.ndarray:
    """`TableauNet.forward` for one example in NumPy, where these small operations take a third of the time."""

    def linear(name: str, x: np.ndarray) -> np.ndarray:
        return x @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def layers(name: str, x: np.ndarray) -> np.ndarray:
        return linear(f"{name}.2", np.maximum(linear(f"{name}.0", x), 0))

    k, edges = len(example["valid"]), example["edges"]
    rows = layers("embed_rows", 0.5 * example["rows"].reshape(2 * len(edges), -1))
    columns, effect = layers("embed_columns", 0.5 * example["columns"]), np.maximum(np.vstack([-edges, edges]), 0)
    square = effect * effect
    for name in (f"rounds.{number}" for number in range(config.rounds)):
        pushed = np.log1p(effect.T @ np.maximum(linear(f"{name}.from_rows", rows), 0))
        columns = columns + layers(f"{name}.columns", np.hstack([columns, pushed]))
        heard = np.log(square @ np.exp(linear(f"{name}.from_columns", columns).clip(-12, 12)) + 1e-6)
        both = np.hstack([rows, 0.5 * heard])
        hidden = linear(f"{name}.rows.0", both) + np.roll(both @ weights[f"{name}.opposite.weight"], len(edges), 0)
        rows = rows + linear(f"{name}.rows.2", np.maximum(hidden, 0))
    own = rows.reshape(2, len(edges), -1)[:, :k]
    a_min, a_max, ceiling, _ = example["formula"]
    capped = np.minimum(layers("gain", own)[:, :, 0] + example["rows"][:, :k, _ESTIMATE], ceiling)
    score = a_min * capped.min(axis=0) + a_max * capped.max(axis=0) + (example["exponents"] * capped).sum(axis=0)
    lead = (score - score.max()) * (config.gain_weight > 0)
    return np.exp(weights["sharpness"]) * lead + layers("correction", np.hstack([*own, lead[:, None]]))[:, 0]


class TableauNet(Network):
    """Each basic variable is two vertices, one for moving down and one for moving up, with shared weights."""

    learning_rate = 4e-3

    def __init__(self, config: Config, teacher: Score) -> None:
        super().__init__(config, teacher)
        width = config.width
        self.embed_rows = perceptron(len(BASIC_FEATURES) + _CONTEXT, width, width)
        self.embed_columns = perceptron(len(NONBASIC_FEATURES), width, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(config.rounds))
        self.gain, self.correction = perceptron(width, width, 1), perceptron(2 * width + 1, width, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.5))

    def encode(self, node: Node) -> Example:
        graph, contest, k = tableau_graph(node), self.score.contest(node), len(node.candidates)
        rows = np.zeros((*graph.basic.shape[:2], len(BASIC_FEATURES) + _CONTEXT), np.float32)
        rows[:, :, : len(BASIC_FEATURES)] = graph.basic
        if self.config.context:
            rows[:, :k, len(BASIC_FEATURES) :] = _context(node, graph.unit, contest.exponents)
        ceiling = math.log(min(max(contest.worth / graph.unit, _LEAST), _MOST))
        return {
            "rows": rows,
            "columns": graph.nonbasic,
            "edges": graph.edges,
            "valid": np.ones(k, bool),
            "exponents": contest.exponents.T.astype(np.float32),
            "formula": np.array([contest.a_min, contest.a_max, ceiling, graph.unit], np.float32),
        }

    def targets(self, node: Node, label: Label, example: Example) -> Example:
        contest, scores = self.teacher.contest(node), label.scores
        gains = np.where(label.lp_gains >= contest.threshold, contest.worth, label.lp_gains)
        # Scores that are not all positive have no ratios, so their ranks stand in.
        ranked = (
            np.log(np.minimum(scores, 1e300)) if scores.min() > 0 else 0.1 * np.unique(scores, return_inverse=True)[1]
        )
        soft = np.exp((ranked - ranked.max()) / self.config.temperature)
        return {
            **super().targets(node, label, example),
            "log_gains": np.log(np.clip(gains.T / example["formula"][3], _LEAST, _MOST)).astype(np.float32),
            "soft": (soft / soft.sum()).astype(np.float32),
        }

    def forward(self, batch: Batch) -> Prediction:
        k, edges = batch["valid"].shape[1], batch["edges"]
        rows, columns = (
            self.embed_rows(0.5 * batch["rows"].flatten(1, 2)),
            self.embed_columns(0.5 * batch["columns"]),
        )
        effect = torch.cat([-edges, edges], dim=1).relu()
        square = effect * effect
        for layer in self.rounds:
            rows, columns = layer(rows, columns, effect, square)
        own = rows.unflatten(1, (2, -1))[:, :, :k]
        log_gains = self.gain(own).squeeze(3) + batch["rows"][:, :, :k, _ESTIMATE]

        a_min, a_max, ceiling, _ = batch["formula"][:, :, None].unbind(1)
        capped = torch.minimum(log_gains, ceiling[:, None])
        score = a_min * capped.amin(1) + a_max * capped.amax(1) + (batch["exponents"] * capped).sum(1)
        score = score * (self.config.gain_weight > 0)
        lead = score - score.masked_fill(~batch["valid"], MASKED).amax(1, keepdim=True)
        correction = self.correction(torch.cat([own[:, 0], own[:, 1], lead[..., None].detach()], dim=2)).squeeze(2)
        return Prediction((self.sharpness.exp() * lead + correction).masked_fill(~batch["valid"], MASKED), log_gains)

    def predictor(self) -> Callable[[Example], np.ndarray]:
        weights = {name: np.ascontiguousarray(tensor.cpu().numpy().T) for name, tensor in self.state_dict().items()}
        return partial(_predict, weights, self.config)

    def loss(self, prediction: Prediction, batch: Batch) -> Tensor:
        logits, log_gains = prediction
        assert log_gains is not None
        config, valid = self.config, batch["valid"]
        soft = -(batch["soft"] * logits.log_softmax(dim=1).masked_fill(~valid, 0)).sum(1)
        # Past the ceiling every prediction is right for a child that reaches it.
        ceiling, wanted = batch["formula"][:, 2, None, None], batch["log_gains"]
        predicted = torch.where(wanted >= ceiling - 1e-5, torch.minimum(log_gains, wanted), log_gains)
        errors = nn.functional.smooth_l1_loss(predicted, wanted, reduction="none", beta=0.2).mean(1)
        ranking = (1 - config.soft_weight) * tie_aware_loss(logits, batch["tied"]) + config.soft_weight * soft
        return (ranking + config.gain_weight * (errors * valid).sum(1) / valid.sum(1)).sum()
