"""Turns a product's `[schedule]` into Prefect's."""

from datetime import datetime
from pathlib import Path
from typing import Any

from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.server.schemas.schedules import CronSchedule as Calendar
from prefect.utilities.asyncutils import run_coro_as_sync

from sae_core.errors import ProductError
from sae_core.product import Schedule


def schedule_of(schedule: Schedule, file: Path) -> DeploymentScheduleCreate:
    next_time(schedule, file)
    cron = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    # By its slug Prefect knows it again after a restart, and keeps it paused if it was.
    return DeploymentScheduleCreate(schedule=cron, slug="product-file")


def next_time(schedule: Schedule, file: Path) -> datetime:
    """When the schedule next fires. One that is malformed, or never fires, is refused."""
    try:
        calendar = Calendar(cron=schedule.cron, timezone=schedule.timezone)
        dates: Any = run_coro_as_sync(calendar.get_dates(n=1))
        (first,) = dates
    except ValueError:
        raise ProductError(
            f"{file}: [schedule] cron: {schedule.cron!r} is not a time that comes. Give minute, "
            'hour, day of the month, month and day of the week, as in "0 6 1 * *" for 06:00 on '
            "the first of each month."
        ) from None
    return first
