"""Choose a recipe by nested cross-validation, for `train` without one."""
