"""All reading of users' files. A file is read rightly, or refused with the option that settles it.

`formats` turns bytes into a `Sheet` (one table) or `NamedArrays`. From either, `runs` makes the inputs and the outputs
of a simulator's runs, and `observations` makes measurements. They share the modules beside this one: `_roles` and
`_columns` say what a name or a column is for, `_names` looks names up, and `_gaps` has the signs for no value.
"""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use.
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
