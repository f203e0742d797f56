"""The design cache, and how a store keeps it."""
