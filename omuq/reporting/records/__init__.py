"""What plots and reports are drawn from, for a study in memory or in a store."""
