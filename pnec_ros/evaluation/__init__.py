"""Scores a run and shows it: RPE, result folders, the report and the live view."""
