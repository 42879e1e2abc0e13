"""Ways to build a model out of others, each written once against the contract."""
