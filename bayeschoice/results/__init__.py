"""A fit, and what is derived from one."""
