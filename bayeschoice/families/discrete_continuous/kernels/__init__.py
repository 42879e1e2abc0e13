"""Compiled kernels of the selectivity terms and of Roy's indirect utility."""
