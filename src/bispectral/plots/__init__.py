"""Figures from plain results. Each function returns a matplotlib `Figure`; none writes a file or opens a window."""
