"""Record an instrument, replay it to a board, and judge the readings."""
