"""Where the inputs may lie: linear constraints, declared or plain from the runs, and the joint law under them."""

from bispectral._inputs.region._constraints import Constraints, checked_constraints
from bispectral._inputs.region._inferred import obeyed_constraints
from bispectral._inputs.region._space import InputSpace
from bispectral._inputs.region._tempering import reweighted, tempered
