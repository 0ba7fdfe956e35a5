"""The stages of `fitting.train`: rows, folds, fit and score."""
