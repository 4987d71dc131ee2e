# Public.
from ._result import Study as Study
from ._settings import AnalysisSettings as AnalysisSettings
from ._study import run_study as run_study

# isort: split
# For the other packages.
from ._planning import Planner as Planner, field_features as field_features
from ._result import Stopwatch as Stopwatch, study_files as study_files
from ._settings import PROTOCOLS as PROTOCOLS, check_test as check_test
from ._summary import abstract as abstract, text as text
from ._tables import series as series
from .report import inlet as inlet, outlet as outlet, plume as plume, rock as rock, space_time as space_time
