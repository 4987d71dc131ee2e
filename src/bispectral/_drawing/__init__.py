"""What the reports share: the style of their figures, and the frame of their page."""

from bispectral._drawing._page import Image, rendered
from bispectral._drawing._style import BLUE, COLOURS, DASHES, GREY, RED, along, label, maps, name, panels, png, text
