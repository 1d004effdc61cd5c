"""Checks of a fitted model against the direct estimates, and its leave-one-out error."""

from sae_core.diagnostics.checks import diagnose

__all__ = ["diagnose"]
