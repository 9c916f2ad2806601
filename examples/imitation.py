"""Learning to branch by imitation, written against Ecole's interface.

Collect strong branching samples, train a small graph network on them, and race it against SCIP's own rule.
Only the import of `ecole` below is particular to expertgen. Needs torch.

    python examples/imitation.py [SAMPLES]
"""

import sys

import numpy as np
import torch

import expertgen.ecole as ecole

PARAMETERS = {"separating/maxrounds": 0, "separating/maxroundsroot": 0, "presolving/maxrestarts": 0}


class SometimesExpert:
    """Strong branching scores at some nodes, and cheap pseudocosts at the others, to vary the trees."""

    def __init__(self, rate):
        self.rate, self.random = rate, np.random.default_rng(0)
        self.functions = ecole.observation.Pseudocosts(), ecole.observation.StrongBranchingScores()

    def before_reset(self, model):
        for function in self.functions:
            function.before_reset(model)

    def extract(self, model, done):
        asked = bool(self.random.random() < self.rate)
        return self.functions[asked].extract(model, done), asked


class Network(torch.nn.Module):
    """One message from variables to rows, and one back."""

    def __init__(self, width=32):
        super().__init__()
        self.variables, self.rows = torch.nn.Linear(19, width), torch.nn.Linear(5, width)
        self.head = torch.nn.Sequential(torch.nn.Linear(2 * width, width), torch.nn.ReLU(), torch.nn.Linear(width, 1))

    def forward(self, graph):
        row, column = torch.from_numpy(graph.edge_features.indices.astype(np.int64))
        weight = torch.from_numpy(graph.edge_features.values).float()[:, None]
        variables = self.variables(torch.from_numpy(graph.variable_features).float().nan_to_num()).relu()
        rows = self.rows(torch.from_numpy(graph.row_features).float()).index_add(0, row, weight * variables[column])
        heard = torch.zeros_like(variables).index_add(0, column, weight * rows.relu()[row])
        return self.head(torch.cat([variables, heard], dim=1))[:, 0]


def collect(instances, count):
    functions = SometimesExpert(rate=0.5), ecole.observation.NodeBipartite()
    environment = ecole.environment.Branching(observation_function=functions, scip_params=PARAMETERS)
    environment.seed(0)
    samples = []
    while len(samples) < count:
        observation, action_set, _, done, _ = environment.reset(next(instances))
        while not done and len(samples) < count:
            (scores, asked), graph = observation
            choice = scores[action_set].argmax()
            if asked:
                samples.append((graph, action_set.astype(np.int64), torch.tensor(choice)))
            observation, action_set, _, done, _ = environment.step(action_set[choice])
    return samples


def train(samples, epochs=8):
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    for epoch in range(epochs):
        total = 0.0
        for graph, candidates, choice in samples:
            loss = torch.nn.functional.cross_entropy(network(graph)[candidates], choice)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item()
        print(f"epoch {epoch}: loss {total / len(samples):.3f}")
    return network


def race(network, instances, count=2):
    def totals():
        return {"nodes": ecole.reward.NNodes().cumsum(), "seconds": ecole.reward.SolvingTime().cumsum()}

    ours = ecole.environment.Branching(information_function=totals(), scip_params=PARAMETERS)
    scips = ecole.environment.Configuring(information_function=totals(), scip_params=PARAMETERS)
    for _, instance in zip(range(count), instances, strict=False):
        graph, action_set, _, done, student = ours.reset(instance)
        while not done:
            with torch.no_grad():
                choice = network(graph)[action_set.astype(np.int64)].argmax().item()
            graph, action_set, _, done, student = ours.step(action_set[choice])
        scips.reset(instance)
        default = scips.step({})[4]
        for name, info, model in (("student", student, ours.model), ("SCIP", default, scips.model)):
            print(f"{name}: optimum {model.primal_bound:.2f}, {info['nodes']:.0f} nodes, {info['seconds']:.2f} s")


if __name__ == "__main__":
    ecole.seed(0)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    generator = ecole.instance.CombinatorialAuctionGenerator(n_items=60, n_bids=300)
    race(train(collect(generator, int(sys.argv[1]) if len(sys.argv) > 1 else 300)), generator)
