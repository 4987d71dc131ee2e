from ._calibration import (
    QuantityKeys as QuantityKeys,
    observations_for as observations_for,
    read_calibration as read_calibration,
)
from ._goal import read_goal as read_goal
from ._names import decode_names as decode_names, for_hydra as for_hydra, keep_names_in_yaml as keep_names_in_yaml
from ._replacing import (
    USER_MAPPINGS as USER_MAPPINGS,
    call_with_overrides as call_with_overrides,
    with_whole_laws as with_whole_laws,
)
from ._schema import (
    build as build,
    check_keys as check_keys,
    escape_interpolations as escape_interpolations,
    flatten as flatten,
    plain_values as plain_values,
    target_class as target_class,
    unknown_key_error as unknown_key_error,
)
from ._settings import TrackingSettings as TrackingSettings
from ._study import Source as Source, read_config as read_config, with_imported_observables as with_imported_observables
