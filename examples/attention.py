"""A batched attention network on the tableau graph, with a ranking loss of its own.

python examples/attention.py [SAMPLES]
"""

import sys

import torch
from torch import nn

import expertgen


class Attention(nn.Module):
    """Each basic variable attends to the nonbasic ones, and most to those that move it."""

    def __init__(self, width=32):
        super().__init__()
        self.queries, self.keys, self.values = (nn.LazyLinear(width) for _ in range(3))
        self.head = nn.Sequential(nn.LazyLinear(width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, batch):
        graph = batch.tableau
        basic = graph.basic.flatten(2)
        affinity = self.queries(basic) @ self.keys(graph.nonbasic).mT / 8 + torch.log(graph.edges.abs() + 1e-4)
        weights = affinity.masked_fill(~graph.has_nonbasic[:, None], -1e9).softmax(2)
        heard = (weights * graph.edges.sign()) @ self.values(graph.nonbasic)
        return self.head(torch.cat([basic, heard], 2)[graph.is_candidate])

    def loss(self, logits, batch):
        """ListNet: the chances should follow a high power of the expert's scores."""
        wanted = batch.padded(20 * batch.scores.log(), -1e9).softmax(1)
        return nn.functional.cross_entropy(batch.padded(logits, -1e9), wanted)


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    search = {"engine": "textbook", "primal_gap": 0.0, "episode_samples": samples // 20}
    expertgen.generate_dataset("knapsack-small", "out/knapsacks", samples, expert="eff-sb-37", **search)
    training = {"learning_rate": 0.01, "validation_trees": 0, "jobs": 1}
    expertgen.train_student("out/knapsacks", "out/attention.pt", architecture=Attention, **training)
    student = expertgen.load_policy("out/attention.pt", architecture=Attention)
    for row in expertgen.score_policies("out/knapsacks", {"attention": student, "pscost": "pscost"})["policies"]:
        print(f"{row['name']}: top-1 {row['top1']:.0%}, top-5 {row['top5']:.0%}")
