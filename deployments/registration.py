"""Registers a release and a rerun deployment for each product."""

from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.exceptions import ObjectNotFound

from deployments.forms import Form, release_form, rerun_form
from deployments.schedules import schedule_of
from flows.release import release
from flows.rerun import rerun
from flows.workspace import Workspace
from sae_warehouse.errors import WarehouseError
from sae_warehouse.product_file import read_product
from sae_warehouse.query import query_snapshot
from sae_warehouse.statements import statement


@dataclass(frozen=True)
class Deployment:
    """One flow for one product."""

    flow: Flow[..., Any]
    product: str
    form: Form
    schedules: list[DeploymentScheduleCreate] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.flow.name}/{self.product}"

    def is_paused(self, client: SyncPrefectClient) -> bool:
        try:
            return client.read_deployment_by_name(self.name).paused
        except ObjectNotFound:
            return False

    def register(self, client: SyncPrefectClient, **infrastructure: Any) -> UUID:
        """Create it or replace it, schedules included, so that nothing is ever duplicated."""
        return client.create_deployment(
            client.create_flow_from_name(self.flow.name),
            self.product,
            description=self.flow.description,
            # A module, not a file, so that the installed package is what runs.
            entrypoint=f"{self.flow.fn.__module__}.{self.flow.fn.__name__}",
            parameters={"product": self.product},
            parameter_openapi_schema=self.form,
            enforce_parameter_schema=True,
            schedules=self.schedules,
            paused=self.is_paused(client),
            **infrastructure,
        )


def deployments_of(workspace: Workspace, product: str) -> list[Deployment]:
    """As the product's file and releases now are."""
    found = []
    if path := workspace.file_of(product):
        schedule = read_product(path).product.schedule
        schedules = [schedule_of(schedule, path)] if schedule else []
        found.append(Deployment(release, product, release_form(product), schedules))
    return [*found, Deployment(rerun, product, rerun_form(product, _units(workspace, product)))]


def _units(workspace: Workspace, product: str) -> list[str]:
    """From the snapshot, so that the warehouse stays free for upstream jobs."""
    try:
        with query_snapshot(workspace.warehouse, statement("serving/units")) as (_, rows):
            return dict(rows).get(product, [])
    except WarehouseError:
        return []
