"""Designs are recognised from their rows, and independent draws are left alone."""

import itertools

import numpy as np
import pytest
from problems import inputs_of
from scipy.stats import qmc
from support import shared

from bispectral._inputs import FACTORIAL, ONE_AT_A_TIME, SCATTERED, dependent_pairs, structure_of
from bispectral.ensemble import Law, design

POINTS = np.random.default_rng(0).random((24, 5))


def same_partition(found, expected):
    return len(set(zip(found, expected, strict=True))) == len(set(found)) == len(set(expected))


@pytest.mark.parametrize(
    "relatives",
    [
        lambda x: [x, x, x],
        lambda x: [x, x.round(6)],
        lambda x: [x, x.round(2)],
        lambda x: [x, *(x + 1e-5 * np.eye(5))],
        lambda x: [x, *(x + 0.02 * np.eye(5)), *(x - 0.02 * np.eye(5))],
        lambda x: [[*x, scenario, scenario**2] for scenario in range(4)],
    ],
    ids=["replicates", "6 decimals", "2 decimals", "forward stencil", "central stencil", "scenarios"],
)
@pytest.mark.parametrize("unit", [lambda X: X, lambda X: 1e-18 * np.exp(9 * X)], ids=["plain", "decades"])
def test_related_runs_form_a_group_in_any_order(relatives, unit):
    X = np.vstack([relatives(x) for x in POINTS])
    order = np.random.default_rng(1).permutation(len(X))
    assert same_partition(structure_of(unit(X)[order]).group, order // (len(X) // len(POINTS)))


@pytest.mark.parametrize("inputs", [2, 3, 20])
def test_saltelli_blocks(inputs):
    X = inputs_of("Saltelli", [Law("norm")] * inputs, 16 * (inputs + 2), 0)
    order = np.random.default_rng(0).permutation(len(X))
    assert same_partition(structure_of(X[order]).group, order // (inputs + 2))


@pytest.mark.parametrize("inputs", [6, 20])
def test_morris_paths(inputs):
    found = structure_of(inputs_of("Morris", [Law("uniform")] * inputs, 10 * (inputs + 1), 0))
    assert same_partition(found.group, np.repeat(range(10), inputs + 1)) and found.kind == SCATTERED


def test_kinds():
    laws = [Law("norm"), Law("uniform"), Law("lognorm", s=1)]
    assert structure_of(inputs_of("one at a time", laws, 12, 0)).kind == ONE_AT_A_TIME
    assert structure_of(inputs_of("factorial", laws, 64, 0)[5:]).kind == FACTORIAL
    half = [row for row in itertools.product([-1.0, 1.0], repeat=6) if np.prod(row) > 0]
    assert structure_of(np.array(half)).kind == FACTORIAL


@pytest.mark.parametrize("method", ["random", "latin_hypercube", "sobol"])
@pytest.mark.parametrize(("runs", "inputs"), [(12, 2), (32, 10), (50, 20), (100, 3), (256, 40)])
def test_ordinary_designs_have_no_groups_and_no_dependence(method, runs, inputs):
    for seed in range(20, 25):
        X = design([Law("norm")] * inputs, runs, seed=seed, method=method)
        found = structure_of(X)
        assert (found.kind, found.group.max(), dependent_pairs(X)) == (SCATTERED, runs - 1, [])


def test_a_correlation_is_still_found_in_an_even_design():
    assert dependent_pairs(qmc.Sobol(12, scramble=False).random(64)) == []
    for method in ("latin_hypercube", "sobol"):
        X = design([Law("norm")] * 8, 128, method=method)
        X[:, 5] += X[:, 2]
        assert dependent_pairs(X) == [(2, 5)]


def test_strongly_dependent_draws_are_not_lumped_together():
    generator = np.random.default_rng(0)
    X = generator.standard_normal((200, 1)) + 0.1 * generator.standard_normal((200, 10))
    assert np.bincount(structure_of(X).group).max() <= 10


def test_public_designs():
    assert dependent_pairs(np.loadtxt(shared("data/al5083_flyer/Al.trial5.design.txt"), skiprows=1)) == []
