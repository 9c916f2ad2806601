"""The tableau network's second stage: each of the finalists' children gets a state on the whole graph.

Its layers are steps of Douglas and Rachford's splitting on the children's LPs within the graph. Half of a step keeps
each vertex in its bounds, and the other is a filter that makes the rows follow the columns. The first stage weighs the
vertices in that filter, which is why a few steps are enough.
"""

import torch
from torch import Tensor, nn

from expertgen.features.columns import BASIC, NONBASIC
from expertgen.learn.compiled.second_stage import LARGEST_WEIGHT, READINGS
from expertgen.learn.network import Batch, perceptron


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(2, keepdim=True)


def _weight(output: Tensor) -> Tensor:
    return (0.25 * output).clamp(-LARGEST_WEIGHT, LARGEST_WEIGHT).exp()


def _of_children(values: Tensor, top: Tensor) -> Tensor:
    """(batch, 2 · finalists, c), down children first, from (batch, 2, rows, c)."""
    return values.take_along_dim(top[:, None, :, None], dim=2).flatten(1, 2)


class Refinement(nn.Module):
    def __init__(self, width: int, steps: int) -> None:
        super().__init__()
        self.row_weight, self.column_weight = nn.Linear(width, 1), nn.Linear(width, 1)
        self.pace, self.gain = nn.Linear(width, 1), perceptron(width + READINGS, width, 1)
        # For each step: the logarithm of its pace, and its relaxation.
        self.schedule = nn.Parameter(torch.tensor([[0.0, 1.6]]).repeat(steps, 1))
        for name in ("row_weight", "column_weight", "pace", "gain.2"):
            nn.init.zeros_(self.get_parameter(f"{name}.weight"))

    def forward(self, rows: Tensor, columns: Tensor, first: Tensor, top: Tensor, batch: Batch) -> Tensor:
        """(batch, 2, finalists) log gains. `rows` is (batch, 2, R, width), and `first` has the first stage's."""
        basic, nonbasic, count = batch["rows"], batch["columns"].transpose(1, 2), columns.shape[1]
        of_rows = _weight(self.row_weight(rows).sum(1))
        of_columns = _weight(self.column_weight(columns)).mT
        edges, vectors = batch["edges"] * of_rows / of_columns, _of_children(rows, top)
        unit = torch.eye(count, device=edges.device)
        inverse = torch.cholesky_inverse(torch.linalg.cholesky_ex(edges.mT @ edges + unit).L)

        rooms = basic[..., BASIC.room].exp() * of_rows.mT
        lower = torch.cat([torch.zeros_like(of_columns), -rooms[:, :1]], dim=2)
        upper = torch.cat([nonbasic[:, NONBASIC.reach, None].exp() * of_columns, rooms[:, 1:]], dim=2)
        price = (
            nonbasic[:, NONBASIC.price, None].exp() * (1 - nonbasic[:, NONBASIC.is_free_of_charge, None]) / of_columns
        )
        price = nn.functional.pad(price, (0, edges.shape[1]))

        # A child's own row, and the shortest move of the columns that shifts it by 1.
        log_distance = _of_children(basic[..., BASIC.distance, None], top)
        line = _of_children(torch.stack([-batch["edges"], batch["edges"]], dim=1), top) / of_columns
        move = line @ inverse
        move, distance = move / (_dot(move, line) + 1e-9), log_distance.exp()
        pace = (0.25 * self.pace(vectors) + log_distance - 2).clamp(-9, 9).exp()

        def follow(x: Tensor) -> Tensor:
            x = x + move * (distance - _dot(x, line))
            return torch.cat([x, x @ edges.mT], dim=2)

        state, readings = follow(torch.zeros_like(move)), []
        for number, (log_pace, relaxation) in enumerate(self.schedule):
            length = pace * log_pace.exp()
            kept = torch.clamp(state - length * price, lower, upper)
            mirrored = 2 * kept - state
            residual = follow((mirrored[..., :count] + mirrored[..., count:] @ edges) @ inverse) - kept
            if number >= len(self.schedule) - 2:
                within = _dot(price, kept)
                lagrangian = within + _dot(state - kept, residual) / length
                readings += [lagrangian, within, (_dot(residual, residual) + 1e-12).sqrt()]
            state = state + relaxation * residual
        logs = (torch.cat(readings, dim=2).clamp(0, 1e3) + 1e-3).log()
        estimate = logs[..., 3:5].mean(2, keepdim=True)
        before = _of_children(first[..., None], top)
        inputs = [vectors, logs[..., [0, 1, 3]] - estimate, 0.5 * (logs[..., [2, 5]] - log_distance), before - estimate]
        return (estimate + self.gain(torch.cat(inputs, dim=2))).unflatten(1, (2, -1)).squeeze(3)
