"""The inputs of a model: their probability laws, designs to run them at, and what a table of runs shows of both."""

from bispectral._inputs._batches import MAX_BATCH, candidate_count, drawn_mask
from bispectral._inputs._chosen import rows_among
from bispectral._inputs._copula import (
    apply_copula,
    declared_copula,
    infer_copula,
    pairs_unexplained_by,
    rank_correlation,
)
from bispectral._inputs._dependence import dependent_pairs, separating_inputs
from bispectral._inputs._designs import DESIGNS, design, from_probabilities
from bispectral._inputs._goodness_of_fit import contradicted, is_level_of, nearest_level, uncovered_shares
from bispectral._inputs._groups import group_columns
from bispectral._inputs._inference import infer_laws, law_of_few_values, laws_of_design_levels
from bispectral._inputs._laws import Law
from bispectral._inputs._sobol_points import sobol_stream
from bispectral._inputs._structure import FACTORIAL, ONE_AT_A_TIME, SCATTERED, Structure, structure_of
from bispectral._inputs.fields import (
    UNNAMED_FIELD,
    InputField,
    JointLaws,
    condensed,
    field_columns,
    fields_of_columns,
    flattened,
    in_columns_of,
    input_blocks,
)
from bispectral._inputs.region import (
    Constraints,
    InputSpace,
    checked_constraints,
    obeyed_constraints,
    reweighted,
    tempered,
)
