# Public.
from ._result import Answer as Answer
from ._settings import AnalysisSettings as AnalysisSettings
from ._study import run_study as run_study
from ._views import Study as Study

# isort: split
# For the other packages.
from ._metrics import metric_series as metric_series
from ._result import Stopwatch as Stopwatch
from ._settings import PROTOCOLS as PROTOCOLS, check_test as check_test
from ._split import split_runs as split_runs
from ._views import study_files as study_files
from .report import inlet as inlet, outlet as outlet, plume as plume, rock as rock, space_time as space_time
from .summary import abstract as abstract, summary_text as summary_text
