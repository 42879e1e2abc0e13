"""The contract that every family keeps, the fit, and the drivers that sample and optimise."""
