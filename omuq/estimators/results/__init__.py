"""What an estimate gives back, and how that is shown."""
