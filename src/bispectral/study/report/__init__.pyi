from ._figures import FIGURES as FIGURES
from ._flow import inlet as inlet, outlet as outlet, plume as plume, rock as rock, space_time as space_time
from ._page import GOAL_FIGURES as GOAL_FIGURES, images as images, page as page
