"""The results of a study for other programs to read: tables as CSV, and meshes as VTU."""

from bispectral.study.exports._meshes import MESH_FILES, meshes
from bispectral.study.exports._tables import INFLUENCE_NAMES, TABLES, tables
