"""What a report is written with. It stands below the methods, so that each can bring its own section."""
