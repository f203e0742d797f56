"""From the runs of the groups to the value of a statistic and its error."""
