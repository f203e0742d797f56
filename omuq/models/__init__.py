"""What is run: models, batches of runs, failures and cost."""
