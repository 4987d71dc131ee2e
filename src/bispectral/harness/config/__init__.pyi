from ._calibration import QuantityKeys as QuantityKeys, read_calibration as read_calibration
from ._names import decoded as decoded, for_hydra as for_hydra, keep_names_in_yaml as keep_names_in_yaml
from ._replacing import FREE as FREE, replacing as replacing, with_whole_laws as with_whole_laws
from ._schema import (
    build as build,
    check_keys as check_keys,
    escaped as escaped,
    flatten as flatten,
    plain as plain,
    target_class as target_class,
    unknown_key as unknown_key,
)
from ._settings import TrackingSettings as TrackingSettings
from ._study import Source as Source, observed as observed, read_config as read_config
