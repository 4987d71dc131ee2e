"""What a calibration prints and leaves: a summary, tables, figures and a page."""

from bispectral.calibration.report._files import FILES, embedded, write
from bispectral.calibration.report._forecast import Forecast
from bispectral.calibration.report._summary import settings, text, title
