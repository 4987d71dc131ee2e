"""A study in plain sentences: the short summary for the terminal, and the fuller texts of the report."""

from bispectral.study.summary._advice import advice, next_step
from bispectral.study.summary._influence import influence_of, input_titles, ranking, screening_indices
from bispectral.study.summary._text import abstract, answer_lines, conditions, recipe, results, summary_text
from bispectral.study.summary._verdicts import headline, reliability, warning_lines
