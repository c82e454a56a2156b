"""Builds dist/headcount-receiver.pyz. It is no part of the wheel."""
