"""What a calibration prints and leaves: a summary, tables, figures and a page."""

from bispectral.calibration.report._files import FILES, notebook_html, report_parts, write_report
from bispectral.calibration.report._forecast import Forecast
from bispectral.calibration.report._summary import default_title, settings_yaml, summary_text
