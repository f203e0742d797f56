"""Studies that put the figures of a paper beside those of omuq."""
