"""A recipe names the steps and the model. The TOML files here are ready ones."""
