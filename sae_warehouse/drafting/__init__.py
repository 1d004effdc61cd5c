"""A first product file for a data file: its columns guessed, its methods recommended."""

from sae_warehouse.drafting.draft import Draft, draft_product

__all__ = ["Draft", "draft_product"]
