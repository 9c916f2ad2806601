import numpy as np
import pytest
import torch
from support import BARE, PORTFOLIO, matrix_of, walk

import expertgen
from expertgen.experts.score import Score
from expertgen.learn.config import Config
from expertgen.learn.reference_net import ReferenceNet


def state_dict():
    torch.manual_seed(0)
    layers = {"output_module.0": (64, 64, True), "output_module.2": (1, 64, False)}
    state = {"edge_embedding.0.shift": torch.rand(1), "edge_embedding.0.scale": torch.rand(1) + 1}
    for name, size in (("cons_embedding", 5), ("var_embedding", 19)):
        state |= {f"{name}.0.shift": torch.rand(size), f"{name}.0.scale": torch.rand(size)}
        layers |= {f"{name}.1": (64, size, True), f"{name}.3": (64, 64, True)}
    for name in ("conv_v_to_c", "conv_c_to_v"):
        state |= {f"{name}.{own}.0.scale": torch.rand(1) for own in ("feature_module_final", "post_conv_module")}
        parts = {
            "left.0": (64, 64, True),
            "edge.0": (64, 1, False),
            "right.0": (64, 64, False),
            "final.2": (64, 64, True),
        }
        layers |= {f"{name}.feature_module_{part}": shape for part, shape in parts.items()}
        layers |= {f"{name}.output_module.0": (64, 128, True), f"{name}.output_module.2": (64, 64, True)}
    for name, (outputs, inputs, bias) in layers.items():
        state[f"{name}.weight"] = torch.randn(outputs, inputs) / inputs**0.5
        state |= {f"{name}.bias": torch.randn(outputs) / 4} if bias else {}
    return state


def logits_by_the_papers_formulas(state, features, values):
    state = {key: tensor.double().numpy() for key, tensor in state.items()}

    def linear(name, x):
        return x @ state[f"{name}.weight"].T + state.get(f"{name}.bias", 0)

    def norm(name, x):
        return (x + state.get(f"{name}.shift", 0)) * state[f"{name}.scale"]

    def embed(name, x):
        return linear(f"{name}.3", linear(f"{name}.1", norm(f"{name}.0", x)).clip(0)).clip(0)

    def convolve(name, targets, to, sources, of):
        own, total = f"{name}.feature_module_", np.zeros_like(targets)
        joint = linear(f"{own}left.0", targets[to]) + linear(f"{own}right.0", sources[of])
        joint += linear(f"{own}edge.0", norm("edge_embedding.0", values[:, None]))
        np.add.at(total, to, linear(f"{own}final.2", norm(f"{own}final.0", joint).clip(0)))
        both = np.hstack([norm(f"{name}.post_conv_module.0", total), targets])
        return linear(f"{name}.output_module.2", linear(f"{name}.output_module.0", both).clip(0))

    (i, j), variables = features.edge_indices, embed("var_embedding", features.variable_features)
    rows = convolve("conv_v_to_c", embed("cons_embedding", features.row_features), i, variables, j)
    variables = convolve("conv_c_to_v", variables, j, rows, i)
    return linear("output_module.2", linear("output_module.0", variables).clip(0))[features.candidates, 0]


@pytest.mark.parametrize("raw", [False, True])
def test_a_state_dict_gives_its_networks_logits(raw, tmp_path):
    state, (node,) = state_dict(), walk("knapsack-medium:rows=20,cols=30,density=0.15", limit=1)
    torch.save({"actor": state} if raw else state, tmp_path / "il.pkl")
    features = expertgen.features_of(node)
    values = matrix_of(node.lp).toarray()[tuple(features.edge_indices)] if raw else features.edge_values
    policy = expertgen.load_policy(f"gcnn:{tmp_path}/il.pkl" + ":edges=raw" * raw)
    np.testing.assert_allclose(policy.scores(node), logits_by_the_papers_formulas(state, features, values), 1e-3, 1e-4)


def test_it_enters_an_evaluation(tmp_path):
    torch.save(state_dict(), tmp_path / "il.pkl")
    summary = expertgen.evaluate_policies(PORTFOLIO, f"gcnn:{tmp_path}/il.pkl", tmp_path, count=1, scip_params=BARE)
    assert summary["policies"][0]["solved"] == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (state_dict() | {"var_embedding.1.weight": torch.zeros(64, 43)}, r"is \[64, 43\], not \[64, 19\]"),
        (state_dict() | {"extra.weight": torch.zeros(1)}, "such as extra.weight"),
        ({}, "it has no var_embedding"),
        ({"code": print}, "not a state dict of tensors alone"),
    ],
)
def test_another_network_is_refused_with_the_difference(content, words, tmp_path):
    torch.save(content, tmp_path / "il.pkl")
    with pytest.raises(expertgen.InputError, match=words):
        expertgen.load_policy(f"gcnn:{tmp_path}/il.pkl")


def test_calibration_keeps_to_the_largest_step_and_standardises_over_all_samples():
    network, sizes = ReferenceNet(Config(architecture="reference"), Score()), []
    examples = [network.encode(node) for node in walk(PORTFOLIO, limit=10)]
    network.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0]["valid"])))
    network.calibrate(examples)
    assert max(sizes) == network.largest_step < len(examples)
    spreads = []
    for layer in (network.edges, network.to_rows.after, network.to_variables.after):
        layer.register_forward_hook(lambda _, __, output: spreads.append(output.std().item()))
    network(network.collate(examples))
    assert spreads == pytest.approx([1, 1, 1], abs=1e-3)
