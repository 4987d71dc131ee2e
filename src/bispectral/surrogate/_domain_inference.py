"""Building a surrogate's `Domain`: the laws and correlations that the user declared, and the rest inferred from runs.

Inference uses all the planned runs, also those that failed or are not yet made, since the runs that succeeded may be a
biased sample. Runs that were derived from one random point, such as a Morris path or a gradient stencil, count once:
`draws` holds one row for each such point. A law is a probability distribution, and `words` are the names of a
categorical input's levels, such as "clay" and "sand".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._inputs import (
    SCATTERED,
    Constraints,
    InputField,
    InputSpace,
    Law,
    Structure,
    checked_constraints,
    declared_copula,
    dependent_pairs,
    infer_copula,
    infer_laws,
    law_of_few_values,
    laws_of_design_levels,
)
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.surrogate._domain import Domain, check_categories, declared_laws
from bispectral.surrogate._domain_findings import MAX_FEW_LEVELS, correlation_findings, has_few_levels, law_findings

# With more distinct runs than this to a draw, the design derives runs from its draws, as Saltelli's and Morris's do.
_MIN_RUNS_PER_DERIVED_DRAW = 1.5
# A design that was laid out by hand should cover a law as well as so many random draws. More would warn sooner.
_DRAWS_EXPECTED_OF_A_LAYOUT = 30
# These bound what a surrogate file keeps: dependent pairs, and the runs that stand for a joint law.
_MAX_PAIRS = 1000
_MAX_SAMPLE_RUNS = 5000
_MAX_SAMPLE_VALUES = 2_000_000
# So many draws stand for a law under constraints. Their seed is one that no design is likely to have.
_CONDITIONED_DRAWS, _SEED_OF_THE_SAMPLE = 4096, 2**40
_MAX_FIELD_VALUES, _MIN_FIELD_RUNS = 4_000_000, 100


def infer_domain(
    X: Array,
    failed: Array,
    planned: Array,
    structure: Structure,
    *,
    names: tuple[str, ...],
    levels: Mapping[str, tuple[str, ...]],
    laws: Any,
    correlation: Any,
    constraints: Any,
    assume_independent: bool,
) -> tuple[Domain, list[Finding]]:
    """Return the domain of the training inputs `X`, and the reasons to doubt that they are a sample of its laws.

    `planned` has the inputs of all runs, the `failed` ones included, and `structure` is its structure. `levels` has the
    words of the categorical inputs. The last four arguments are the estimator's settings of those names.
    """
    given_laws = declared_laws(laws, names)
    is_declared = np.array([law is not None for law in given_laws])
    is_random = structure.kind == SCATTERED
    draws = planned[structure.independent_rows]
    has_derived_runs = len(draws) < structure.copy.max() / _MIN_RUNS_PER_DERIVED_DRAW
    words = [levels.get(name, ()) for name in names]
    all_laws = _complete_laws(given_laws, words, planned, draws, is_random, has_derived_runs)
    check_categories(planned, names, all_laws)
    domain = Domain(
        names=names,
        laws=all_laws,
        declared=is_declared,
        dependent=(),
        low=X.min(axis=0),
        high=X.max(axis=0),
        runs=len(X),
        design=structure.kind,
        law_error=np.where(is_declared, 0.0, [_inference_error(law, len(draws)) for law in all_laws]),
    )
    copula, rules = declared_copula(correlation, names), Constraints.parse(constraints, names)
    if copula is not None:
        # The nonzero entries above the diagonal are the correlated pairs.
        pairs = tuple(map(tuple, np.argwhere(np.triu(copula, 1))[:_MAX_PAIRS].tolist()))
        domain = replace(domain, dependent=pairs, copula=copula)
    if len(rules):
        domain = _with_constraints(domain, constraints, rules, planned)
    expected = _with_marginals_of_the_sample(domain, rules.columns) if domain.is_conditioned else domain
    if is_random:
        # Only the fitted share of the planned draws can be expected to cover the laws.
        findings = law_findings(expected, X, failed, sample=draws, n_draws=len(draws) * len(X) // len(planned))
    else:
        findings = law_findings(expected, X, failed, sample=planned, n_draws=_DRAWS_EXPECTED_OF_A_LAYOUT)

    if is_random and not domain.is_conditioned:
        if copula is not None:
            findings += correlation_findings(names, copula, draws)
        elif len(rules):  # the runs' own marginal laws have the constraints in them already
            sample = draws[-_MAX_SAMPLE_RUNS:]
            pairs = tuple(sorted({*rules.pairs, *dependent_pairs(draws)})[:_MAX_PAIRS])
            if pairs:
                domain = replace(domain, dependent=pairs, sample=sample, law_error=np.full(len(names), 1 / len(sample)))
        elif not assume_independent:
            domain = _with_inferred_dependence(domain, draws)
    return domain, findings


def _with_constraints(domain: Domain, texts: Any, rules: Constraints, planned: Array) -> Domain:
    """Return the domain with these constraints, and its declared laws conditioned on them. Raise if runs break them."""
    if (is_broken := rules.broken_by(planned)).any():
        first = int(is_broken.any(axis=0).argmax())
        raise InputError(
            f"{is_broken[:, first].sum()} of the {len(planned)} runs break the constraint "
            f"{rules.describe(domain.names)[first]}; mend it, or remove those runs."
        )
    domain = replace(domain, constraints=checked_constraints(texts, domain.names))
    if not domain.declared[rules.columns].all():
        return domain
    size = min(_MAX_SAMPLE_RUNS, _MAX_SAMPLE_VALUES // len(domain.names), _CONDITIONED_DRAWS)
    assert domain.law_error is not None
    return replace(
        domain,
        dependent=tuple(sorted({*domain.dependent, *rules.pairs})[:_MAX_PAIRS]),
        sample=InputSpace(domain.laws, domain.copula, rules).draw(size, seed=_SEED_OF_THE_SAMPLE),
        law_error=domain.law_error + 2 / size,  # the draws are a little correlated
        is_conditioned=True,
    )


def _with_marginals_of_the_sample(domain: Domain, columns: Array) -> Domain:
    """Return the domain with the laws that these inputs have under the constraints, against which runs are checked."""
    assert domain.sample is not None
    laws = list(domain.laws)
    for j in columns:
        column = domain.sample[:, j]
        if laws[j]._is_discrete:
            laws[j] = law_of_few_values(column, laws[j]._atoms[0])
        else:
            quantiles = np.quantile(column, np.linspace(0, 1, 65))
            quantiles[[0, -1]] = min(quantiles[0], domain.low[j]), max(quantiles[-1], domain.high[j])
            laws[j] = Law("empirical", quantiles=np.unique(quantiles))
    return replace(domain, laws=tuple(laws))


def _with_inferred_dependence(domain: Domain, draws: Array) -> Domain:
    """Return the domain with any dependence that the `draws` show: as a copula, or else as a sample of the draws."""
    pairs = tuple(dependent_pairs(draws)[:_MAX_PAIRS])
    if not pairs:
        return domain
    inputs = len(domain.names)
    copula = infer_copula(draws)
    if copula is not None:
        return replace(domain, dependent=pairs, copula=copula, law_error=np.full(inputs, 1 / len(draws)))
    size = min(_MAX_SAMPLE_RUNS, _MAX_SAMPLE_VALUES // inputs)
    # A random subset, in the draws' own order. The seed is fixed, so that the same runs give the same domain.
    sample = draws[np.sort(np.random.default_rng(0).permutation(len(draws))[:size])]
    return replace(domain, dependent=pairs, sample=sample, law_error=np.full(inputs, 1 / len(sample)))


def _inference_error(law: Law, n_draws: int) -> float:
    """Return the variance that inferring `law` from so many draws adds to a mean, over the variance of one draw.

    That is 1 / n in general, and 6 / n^2 for a uniform or log-uniform law, whose ends are found far more closely than a
    mean and a spread are. The standard normal has no parameter to infer.
    """
    if law == Law("norm"):
        return 0.0
    if "uniform" in law.name:
        return min(1, 6 / n_draws) / n_draws
    return 1 / n_draws


def _complete_laws(
    given_laws: list[Law | None],
    words: list[tuple[str, ...]],
    planned: Array,
    draws: Array,
    is_random: bool,
    has_derived_runs: bool,
) -> tuple[Law, ...]:
    """Return a law for every input: the given one, or else an inferred one.

    An input that has `words` is categorical, and one whose random draws take a few values is discrete. The levels of a
    factorial design or of Morris paths stand for the range between them. Any other input gets a continuous law.
    `is_random` is False for a factorial or one-at-a-time design, and `has_derived_runs` is True if each draw gave rise
    to several of the `planned` runs.
    """
    laws: dict[int, Law] = {}
    for j, law in enumerate(given_laws):
        if law is not None:
            laws[j] = law
        elif words[j]:
            laws[j] = law_of_few_values(draws[:, j], np.arange(len(words[j])), words[j])
    unknown = [j for j in range(len(given_laws)) if j not in laws]
    if not unknown:
        return tuple(laws.values())

    n_levels = [len(np.unique(column)) for column in planned.T]
    is_morris = has_derived_runs and max(n_levels) <= MAX_FEW_LEVELS
    on_design_levels, continuous = [], []
    for j in unknown:
        if not is_random or is_morris:
            on_design_levels.append(j)
        elif has_few_levels(n_levels[j], len(draws)):
            laws[j] = law_of_few_values(planned[:, j] if has_derived_runs else draws[:, j], np.unique(planned[:, j]))
        # Few levels, but too few draws for each level to recur: the levels are taken to be the design's.
        elif has_derived_runs and n_levels[j] <= MAX_FEW_LEVELS:
            on_design_levels.append(j)
        else:
            continuous.append(j)
    laws.update(zip(on_design_levels, laws_of_design_levels(planned[:, on_design_levels]), strict=True))
    if continuous:
        laws.update(zip(continuous, infer_laws(draws[:, continuous]), strict=True))
    return tuple(laws[j] for j in range(len(given_laws)))


def infer_domain_with_fields(
    fields: Sequence[InputField],
    X: Array,
    failed: Array,
    planned: Array,
    structure: Structure,
    *,
    names: tuple[str, ...],
    laws: Any,
    **settings: Any,
) -> tuple[Domain, list[Finding]]:
    """Return what `infer_domain` does, whose arguments these are, for inputs that include given `fields`.

    A given field's law is known only from the runs. It is taken whole from them, independently of the other inputs.
    """
    given = [field for field in fields if field.is_given]
    others = np.delete(np.arange(len(names)), np.concatenate([field.columns for field in given]))
    if isinstance(laws, Mapping) and (named := [field.name for field in given if field.name in laws]):
        raise InputError(
            f"The runs hold the values of {listing(named)}, so they stand for its law; leave it out of laws."
        )
    if settings["constraints"]:
        raise InputError(
            "Fields that come with the runs allow no new runs, so constraints have no use; leave them out."
        )
    declared = declared_laws(laws, names)
    draws = planned[structure.independent_rows]
    rows = np.random.default_rng(0).permutation(len(draws))[: max(_MAX_FIELD_VALUES // len(names), _MIN_FIELD_RUNS)]
    sample = draws[np.sort(rows)]

    all_laws, low, high = np.empty(len(names), dtype=object), np.empty(len(names)), np.empty(len(names))
    is_declared, law_error = np.zeros(len(names), dtype=bool), np.full(len(names), 1 / len(sample))
    for field in given:
        values = X[:, field.columns]
        all_laws[field.columns] = Law("norm", loc=float(values.mean()), scale=float(values.std()) or 1.0)
        low[field.columns], high[field.columns] = values.min(), values.max()
    dependent: tuple[tuple[int, int], ...] = ()
    findings: list[Finding] = []
    if len(others):
        tables = X[:, others], failed[:, others], planned[:, others]
        own_names, own_laws = tuple(names[j] for j in others), [declared[j] for j in others]
        part, findings = infer_domain(*tables, structure, names=own_names, laws=own_laws, **settings)
        all_laws[others], low[others], high[others] = part.laws, part.low, part.high
        is_declared[others], law_error[others] = part.declared, part.law_error
        dependent = tuple((int(others[i]), int(others[j])) for i, j in part.dependent)
    if not settings["assume_independent"]:
        findings += _dependence_findings(draws, given, others, names)
    # Whole runs stand for the joint law if there is nothing to combine a field with, or if the others are dependent.
    joint_sample = sample if dependent or (len(given) == 1 and not len(others)) else None
    domain = Domain(
        names,
        tuple(all_laws),
        is_declared,
        dependent,
        low,
        high,
        len(X),
        structure.kind,
        sample=joint_sample,
        law_error=law_error,
        fields=tuple(fields),
        field_samples=tuple(sample[:, field.columns] for field in given),
    )
    return domain, findings


def _dependence_findings(draws: Array, given: list[InputField], others: Array, names: Sequence[str]) -> list[Finding]:
    """Return a finding if a given field's mean depends on that of another, or on another input."""
    means = np.column_stack([*(draws[:, field.columns].mean(axis=1) for field in given), draws[:, others]])
    titles = [*(field.name for field in given), *(names[j] for j in others)]
    pairs = [pair for pair in (dependent_pairs(means) if len(titles) > 1 else ()) if min(pair) < len(given)]
    if not pairs:
        return []
    statement = "In the runs, {pairs} vary together. Moments and indices take them for independent, and do not apply."
    facts = {"pairs": listing((f"{titles[i]} and {titles[j]}" for i, j in pairs), 3)}
    return [Finding("dependent_fields", statement, "The predictions stand.", facts)]
