from ._csv import csv_bytes as csv_bytes, write_csv as write_csv
from ._folder import RunFolder as RunFolder
from ._maps import maps as maps
from ._page import Image as Image, draw as draw, render_page as render_page
from ._rasters import map_rasters as map_rasters
from ._style import (
    BLUE as BLUE,
    COLOURS as COLOURS,
    DASHES as DASHES,
    GREY as GREY,
    RED as RED,
    label_grid_axis as label_grid_axis,
    panels as panels,
    png as png,
    set_labels as set_labels,
    short_name as short_name,
    wrapped_label as wrapped_label,
)
