"""The report: its page, and its figures. Each is a matplotlib `Figure`, and opens no window."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
