"""A LightGBM ranker that draws up the shortlist of `quick`, in a SCIP model of your own.

pip install lightgbm; python examples/ranker.py [SAMPLES]
"""

import sys

import lightgbm

import expertgen

FAMILY = "cauctions:items=80,bids=400"


def features(node):
    """The tableau's first rows are the candidates'."""
    return expertgen.tableau_of(node).basic[: len(node.candidates)].reshape(len(node.candidates), -1)


samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
expertgen.generate_dataset(FAMILY, "out/auctions", samples, expert="eff-sb")
rows, labels, groups = expertgen.open_dataset("out/auctions", split="train").arrays(features)
parameters = {"objective": "lambdarank", "num_threads": 1, "verbose": -1}
ranker = lightgbm.train(parameters, lightgbm.Dataset(rows, labels, group=groups), 50)

model = expertgen.load_instance(FAMILY, seed=1).model()
policy = expertgen.load_policy(lambda node: ranker.predict(features(node), num_threads=1), fast=True)
attachment = expertgen.attach(model, policy)
model.optimize()
print(f"{model.getStatus()}: {model.getObjVal():.2f} after {attachment.decisions} decisions")
