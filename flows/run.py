"""What the release and the rerun share: taking turns, the chain of tasks, and how a run ends."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from prefect import get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State

from flows.product_files import checked_file
from flows.units import estimate_units
from flows.workspace import Workspace, product_lock
from sae_core.errors import ProductError, SaeError
from sae_core.ingest import Ingested
from sae_core.product import overrides_toml
from sae_core.result import Result
from sae_core.rules import BrokenRules, Outcome
from sae_warehouse.errors import Overtaken
from sae_warehouse.product_file import ProductFile
from sae_warehouse.records import Draft, Published, Stored
from tasks import artifacts, estimation, progress, publishing, validation
from tasks.stage import Sealed
from tasks.summary import Summary, facts_of, unit_warnings_of

_ATTEMPTS = 3
_TURN_SECONDS = 6 * 3600


@dataclass(frozen=True)
class Run:
    """One attempt of one flow run."""

    workspace: Workspace
    product: str
    id: str
    started: datetime

    @property
    def warehouse(self) -> Path:
        return self.workspace.warehouse

    def product_file(self) -> ProductFile | None:
        """The product file as it is now."""
        path = self.workspace.file_of(self.product)
        if path is None:
            return None
        file = checked_file(path)
        if file.product.name != self.product:
            raise ProductError(
                f"{path} now names the product {file.product.name!r}, not {self.product!r}. "
                "Put the name back, or start `sae serve` again."
            )
        return file

    def estimate(
        self, ingested: Sealed[Ingested], amended: Sealed[Stored] | None = None
    ) -> tuple[Result, tuple[Outcome, ...]]:
        """Validate, estimate and check. A broken rule is stored before it stops the run."""
        try:
            progress.tell("Validating the input")
            outcomes = validation.validate_input(ingested)
            progress.tell("Fitting the pooled models")
            plan = estimation.plan(ingested)
            pools = estimation.fit_pools(plan, amended)
            measured = estimate_units(plan.value, pools.value, self.workspace.dask)
            progress.tell("Checking the estimates")
            if amended:
                result = estimation.amend(amended, plan, measured)
            else:
                result = estimation.assemble(plan, measured)
            outcomes = validation.check_output(ingested, plan, result, outcomes)
        except BrokenRules as broken:
            with _optional("The validation results could not be shown"):
                artifacts.show_validation(self.product, broken.outcomes)
            with _optional("The failure could not be stored") as problems:
                publishing.record_failure(
                    self.warehouse,
                    self.product,
                    ingested.value.period,
                    Sealed(broken.outcomes),
                    self.id,
                )
            for problem in problems:
                progress.tell(problem)
            raise
        return result.value, tuple(outcomes.value)

    def publish(self, draft: Draft, force: bool = False) -> Summary:
        progress.tell("Publishing")
        # Prefect's task runs hold their arguments and results in reference cycles.
        gc.collect()
        draft = replace(draft, flow_run_id=self.id, read_at=self.started)
        published = publishing.publish(self.warehouse, Sealed(draft), force).value
        return self.conclude(published, draft.result, draft.outcomes, draft.warnings)

    def conclude(
        self,
        published: Published,
        result: Result,
        outcomes: Sequence[Outcome],
        warnings: Sequence[str] = (),
    ) -> Summary:
        """Report on what is published. Nothing here can undo it or fail the run."""
        release = published.release
        summary = Summary(
            release, published.created, published.message, (), (*warnings, *published.warnings)
        )
        if published.created:
            progress.tell("Writing the report")
            report = None
            with _optional(
                "The report could not be written (`sae report` tries again)"
            ) as problems:
                report = publishing.write_report(self.warehouse, Sealed(release))
            summary = replace(
                summary,
                facts=facts_of(result, release.units),
                warnings=(*release.warnings, *problems),
                unit_warnings=unit_warnings_of(result, release.units),
                permanent=overrides_toml(release.units, release.changes) if release.changes else "",
                report=report,
            )
        with _optional("The artifacts could not be sent to Prefect") as problems:
            artifacts.show_validation(self.product, outcomes)
            if published.created:
                artifacts.show_units(self.product, result.units)
            artifacts.show_summary(summary)
        return replace(summary, warnings=(*summary.warnings, *problems))


def carry_out(product: str, work: Callable[[Run], Summary]) -> State:
    """Do the work of a flow, and give its final state. A refusal is a message, not a traceback."""
    logger = get_run_logger()
    try:
        summary = _in_turn(product, work)
    except (SaeError, OSError) as error:
        logger.error(str(error))
        with _optional("The summary could not be shown"):
            artifacts.show_failure(product, str(error))
        return Failed(message=str(error), data=error)
    for warning in summary.warnings:
        logger.warning(warning)
    name = "Completed" if summary.created else "NoChange"
    return Completed(name=name, message=summary.headline, data=summary)


def _in_turn(product: str, work: Callable[[Run], Summary]) -> Summary:
    workspace = Workspace.current()
    workspace.file_of(product)

    def attempt() -> Run:
        return Run(workspace, product, str(flow_run.id), datetime.now(UTC))

    with _turn(product_lock(workspace.warehouse, product), product):
        run = attempt()
        if flow_run.run_count > 1 and (earlier := publishing.published_by(run.warehouse, run.id)):
            stored = earlier.value
            message = f"An earlier attempt of this run had stored {stored.release}."
            published = Published(stored.release, True, message, ())
            return run.conclude(published, stored.result, stored.outcomes)
        # A withdrawal, or a run on a machine that does not see the lock, can still come between.
        for _ in range(_ATTEMPTS - 1):
            with suppress(Overtaken):
                return work(attempt())
        return work(attempt())


@contextmanager
def _turn(lock: FileLock, product: str) -> Iterator[None]:
    """Runs of one product take turns, so that each starts from what the one before published."""
    try:
        lock.acquire(timeout=0)
    except Timeout:
        waiting = f"Waiting for another run of {product} to end"
        progress.tell(waiting)
        get_run_logger().info(waiting)
        try:
            lock.acquire(timeout=_TURN_SECONDS)
        except Timeout:
            raise SaeError(
                f"another run of {product} has not ended after {_TURN_SECONDS // 3600} hours. "
                "Cancel it, and try again."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _optional(consequence: str) -> Iterator[list[str]]:
    """Turn any error of the block into a warning, which is put in the list."""
    problems: list[str] = []
    try:
        yield problems
    except Exception as error:
        problems.append(f"{consequence}: {error}")
        get_run_logger().debug(problems[0], exc_info=True)
