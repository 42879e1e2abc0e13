"""Charts from numbers, and the style of every figure."""
