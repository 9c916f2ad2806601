"""Our network: message passing on the tableau graph predicts both gains, and the expert's formula ranks them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.experts.policy import Label
from expertgen.experts.score import Score
from expertgen.features.columns import BASIC, FORMULA, NONBASIC
from expertgen.features.steps import LEAST, MOST
from expertgen.learn.compiled.predictor import AHEAD, predictor
from expertgen.learn.compiled.second_stage import SHARES
from expertgen.learn.config import Config, Example
from expertgen.learn.network import MASKED, Batch, Network, Prediction, perceptron, tie_aware_loss
from expertgen.learn.refinement_net import Refinement
from expertgen.learn.tableau_arrays import encode, row_inputs
from expertgen.tree.node import Node


def _at(values: Tensor, positions: Tensor) -> Tensor:
    """(batch, 2, c) of (batch, 2, k)."""
    return values.take_along_dim(positions[:, None], dim=2)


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


class _Stage(NamedTuple):
    """A ranking of `c` of the candidates."""

    positions: Tensor  # (batch, c)
    logits: Tensor  # (batch, c)
    log_gains: Tensor  # (batch, 2, c)


class TableauNet(Network):
    """Each basic variable is two vertices, one for moving down and one for moving up, with shared weights."""

    def __init__(self, config: Config, teacher: Score) -> None:
        super().__init__(config, teacher)
        width = config.width
        self.embed_rows = perceptron(row_inputs(self.score), width, width)
        self.embed_columns = perceptron(len(NONBASIC), width, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(config.rounds))
        self.gain, self.correction = perceptron(width, width, 1), perceptron(2 * width + 1, width, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.5))
        if config.steps:
            self.refinement = Refinement(width, config.steps)
            self.last_correction = perceptron(2 * width + SHARES, width, 1)
            self.last_sharpness = nn.Parameter(torch.tensor(2.0))

    def encode(self, node: Node) -> Example:
        return encode(self.score, self.config, node)

    def targets(self, node: Node, label: Label, example: Example) -> Example:
        parameters, scores = self.teacher.parameters(node), label.scores
        gains = np.where(label.lp_gains >= parameters.threshold, parameters.worth, label.lp_gains)
        # Scores that are not all positive have no ratios, so their ranks stand in.
        ranked = (
            np.log(np.minimum(scores, 1e300)) if scores.min() > 0 else 0.1 * np.unique(scores, return_inverse=True)[1]
        )
        return {
            **super().targets(node, label, example),
            "log_gains": np.log(np.clip(gains.T / example["formula"][FORMULA.unit], LEAST, MOST)).astype(np.float32),
            "teacher_logits": ((ranked - ranked.max()) / self.config.temperature).astype(np.float32),
        }

    def forward(self, batch: Batch) -> Prediction:
        k, edges = batch["valid"].shape[1], batch["edges"]
        rows, columns = (self.embed_rows(0.5 * batch["rows"].flatten(1, 2)), self.embed_columns(0.5 * batch["columns"]))
        effect = torch.cat([-edges, edges], dim=1).relu()
        square = effect * effect
        for layer in self.rounds:
            rows, columns = layer(rows, columns, effect, square)
        rows, valid = rows.unflatten(1, (2, -1)), batch["valid"]
        vectors, everyone = rows[:, :, :k], torch.arange(k, device=valid.device).expand_as(valid)
        log_gains = self.gain(vectors).squeeze(3) + batch["rows"][:, :, :k, BASIC.smooth_estimate]
        lead = self._lead(log_gains, everyone, batch)
        correction = self.correction(
            torch.cat([vectors[:, 0], vectors[:, 1], lead[..., None].detach()], dim=2)
        ).squeeze(2)
        first = _Stage(everyone, (self.sharpness.exp() * lead + correction).masked_fill(~valid, MASKED), log_gains)
        if not self.config.steps:
            return Prediction(first.logits, (first,))

        second = self._second_stage(rows, columns, first, batch)
        # The finalists stay ahead of the others, in their new order.
        missing, before = ~valid.gather(1, second.positions), first.logits.gather(1, second.positions)
        new, old = (part.masked_fill(missing, -MASKED).amin(1, keepdim=True) for part in (second.logits, before))
        logits = first.logits.scatter(1, second.positions, second.logits - new + old + AHEAD)
        return Prediction(logits, (first, second))

    def _lead(self, log_gains: Tensor, positions: Tensor, batch: Batch) -> Tensor:
        """The logarithm of the expert's score, less the best."""
        a_min, a_max, ceiling = batch["formula"][:, [FORMULA.a_min, FORMULA.a_max, FORMULA.ceiling], None].unbind(1)
        capped, exponents = torch.minimum(log_gains, ceiling[:, None]), _at(batch["exponents"], positions)
        score = a_min * capped.amin(1) + a_max * capped.amax(1) + (exponents * capped).sum(1)
        score = score * (self.config.gain_weight > 0)
        return score - score.masked_fill(~batch["valid"].gather(1, positions), MASKED).amax(1, keepdim=True)

    def _second_stage(self, rows: Tensor, columns: Tensor, first: _Stage, batch: Batch) -> _Stage:
        top = first.logits.argsort(dim=1, descending=True, stable=True)[:, : self.config.finalists]
        log_gains = self.refinement(rows, columns, first.log_gains.detach(), top, batch)
        lead, vectors = self._lead(log_gains, top, batch), rows.take_along_dim(top[:, None, :, None], dim=2)
        shares = (log_gains - batch["formula"][:, FORMULA.ceiling, None, None]).clamp(-4, 0).mT
        inputs = [vectors[:, 0], vectors[:, 1], lead[..., None].detach(), shares.detach(), shares.detach().exp()]
        logits = self.last_sharpness.exp() * lead + self.last_correction(torch.cat(inputs, dim=2)).squeeze(2)
        return _Stage(top, logits.masked_fill(~batch["valid"].gather(1, top), MASKED), log_gains)

    def predictor(self) -> Callable[[Example], np.ndarray]:
        arrays = {name: tensor.cpu().numpy() for name, tensor in self.state_dict().items()}
        predict = predictor(arrays, self.config, row_inputs(self.score), "")
        return lambda example: predict(example)[0]

    def _stage_loss(self, stage: _Stage, batch: Batch) -> Tensor:
        config, (positions, logits, log_gains) = self.config, stage
        valid, tied, wanted = (batch[key].gather(1, positions) for key in ("valid", "tied", "teacher_logits"))
        soft = -(wanted.masked_fill(~valid, MASKED).softmax(1) * logits.log_softmax(1).masked_fill(~valid, 0)).sum(1)
        hard = tie_aware_loss(logits, tied | ~tied.any(1, keepdim=True))
        # Past the ceiling every prediction is right for a child that reaches it.
        ceiling, gains = batch["formula"][:, FORMULA.ceiling, None, None], _at(batch["log_gains"], positions)
        predicted = torch.where(gains >= ceiling - 1e-5, torch.minimum(log_gains, gains), log_gains)
        errors = nn.functional.smooth_l1_loss(predicted, gains, reduction="none", beta=0.2).mean(1)
        ranking = (1 - config.soft_weight) * hard + config.soft_weight * soft
        return (ranking + config.gain_weight * (errors * valid).sum(1) / valid.sum(1)).sum()

    def loss(self, prediction: Prediction, batch: Batch) -> Tensor:
        return torch.stack([self._stage_loss(stage, batch) for stage in prediction.stages]).sum()
