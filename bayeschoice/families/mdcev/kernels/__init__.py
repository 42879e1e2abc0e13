"""Kernels of the bounded and ordered MDCEV (Bhat 2008; Saxena, Pinjari, Roy and Paleti 2021).

Arrays are goods by cases. An episode is a good, and ``follows[k]`` says that good ``k`` is the next shorter episode
of the activity of good ``k - 1``. Where an array has one row more than there are goods, the last is the outside good.
"""
