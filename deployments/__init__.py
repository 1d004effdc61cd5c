"""Serving, schedules and the settings of Prefect."""
