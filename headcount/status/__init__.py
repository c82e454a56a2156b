"""The parts of `headcount status`."""
