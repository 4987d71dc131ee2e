"""Figures from plain results. Each is a matplotlib `Figure`, and opens no window. Nothing here is public."""
