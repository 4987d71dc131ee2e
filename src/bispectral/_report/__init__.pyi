from ._csv import write_csv as write_csv
from ._folder import RunFolder as RunFolder
from ._maps import maps as maps
from ._page import Image as Image, rendered as rendered
from ._style import (
    BLUE as BLUE,
    COLOURS as COLOURS,
    DASHES as DASHES,
    GREY as GREY,
    RED as RED,
    along as along,
    label as label,
    name as name,
    panels as panels,
    png as png,
    text as text,
)
