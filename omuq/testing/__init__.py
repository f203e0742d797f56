"""The conformance suite: whether reported errors are true, on problems with exact answers."""
