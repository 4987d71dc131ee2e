from ._ensemble import Ensemble as Ensemble
from ._ensemble import Labels as Labels
