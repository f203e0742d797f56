"""What is random: distributions and samplers."""
