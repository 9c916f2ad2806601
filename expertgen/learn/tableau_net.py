"""Our network: message passing on the tableau graph predicts both gains, and the expert's formula ranks them."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.experts.policy import Label
from expertgen.experts.score import Score
from expertgen.features.context import CONTEXT, LEAST, MOST
from expertgen.features.tableau import BASIC_FEATURES, NONBASIC_FEATURES
from expertgen.learn.config import Config, Example
from expertgen.learn.network import MASKED, Batch, Network, Prediction, perceptron, tie_aware_loss
from expertgen.learn.tableau_arrays import ESTIMATE, encode, predictor
from expertgen.tree.node import Node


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


class TableauNet(Network):
    """Each basic variable is two vertices, one for moving down and one for moving up, with shared weights."""

    def __init__(self, config: Config, teacher: Score) -> None:
        super().__init__(config, teacher)
        width = config.width
        self.embed_rows = perceptron(len(BASIC_FEATURES) + CONTEXT, width, width)
        self.embed_columns = perceptron(len(NONBASIC_FEATURES), width, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(config.rounds))
        self.gain, self.correction = perceptron(width, width, 1), perceptron(2 * width + 1, width, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.5))

    def encode(self, node: Node) -> Example:
        return encode(self.score, self.config, node)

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
            "log_gains": np.log(np.clip(gains.T / example["formula"][3], LEAST, MOST)).astype(np.float32),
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
        log_gains = self.gain(own).squeeze(3) + batch["rows"][:, :, :k, ESTIMATE]

        a_min, a_max, ceiling, _ = batch["formula"][:, :, None].unbind(1)
        capped = torch.minimum(log_gains, ceiling[:, None])
        score = a_min * capped.amin(1) + a_max * capped.amax(1) + (batch["exponents"] * capped).sum(1)
        score = score * (self.config.gain_weight > 0)
        lead = score - score.masked_fill(~batch["valid"], MASKED).amax(1, keepdim=True)
        correction = self.correction(torch.cat([own[:, 0], own[:, 1], lead[..., None].detach()], dim=2)).squeeze(2)
        return Prediction((self.sharpness.exp() * lead + correction).masked_fill(~batch["valid"], MASKED), log_gains)

    def predictor(self) -> Callable[[Example], np.ndarray]:
        return predictor({name: tensor.cpu().numpy() for name, tensor in self.state_dict().items()}, self.config, "")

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
