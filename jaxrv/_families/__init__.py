"""The named laws: one file a family, with its sampler and its class."""
