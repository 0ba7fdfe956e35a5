"""What only a Pi loads. No board is given these."""
