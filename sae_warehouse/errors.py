"""What can go wrong with the warehouse, and which of it is worth another try."""

from sae_core.errors import SaeError


class WarehouseError(SaeError):
    """The warehouse cannot be used as it is."""


class NoRelease(WarehouseError):
    """There is no such product, period or version."""


class PassingError(WarehouseError):
    """A fault that may pass by itself. The same call may safely be made again."""


class WarehouseLocked(PassingError):
    """Someone else kept the warehouse open for longer than we wait."""


class SnapshotError(PassingError):
    """The warehouse is in order, but the analysts' snapshot could not be brought up to date."""


class Overtaken(WarehouseError):
    """Another version landed while this one was being computed."""
