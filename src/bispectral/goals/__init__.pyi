# Public.
from ._calibration import Calibration as Calibration
from ._chance import Chance as Chance
from ._optimum import Optimum as Optimum
from ._pursuit import pursue as pursue

# isort: split
# For the other packages.
from ._goal import Goal as Goal, named_observable as named_observable
from ._pursuit import run_for_goal as run_for_goal
