"""Array kernels that know no names."""
