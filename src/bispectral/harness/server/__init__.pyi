from ._app import create_app as create_app, serve_surrogate as serve_surrogate
from ._ui import serve_store as serve_store
