# Public.
from ._calibration import calibrate as calibrate
from ._observations import Observations as Observations
from ._posterior import Posterior as Posterior
from ._reading import read_observations as read_observations

# isort: split
# For the other packages.
from ._plotting import plotted_values as plotted_values
from ._prior import check_one_field as check_one_field, check_takes_inputs as check_takes_inputs
from .report import (
    FILES as FILES,
    Forecast as Forecast,
    report_parts as report_parts,
    summary_text as summary_text,
    write_report as write_report,
)
