"""Maps and series among the inputs. To the method, a field is a group of columns in the table of inputs."""

from bispectral._inputs.fields._field import InputField, JointLaws, condensed, input_blocks
from bispectral._inputs.fields._tables import UNNAMED_FIELD, field_columns, fields_of_columns, flattened, in_columns_of
