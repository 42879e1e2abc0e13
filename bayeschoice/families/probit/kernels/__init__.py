"""A system of normal equations that is seen through inequalities.

Arrays have a row for each equation, in this order: the endogenous variables, the consideration indices, and the
utilities less that of the reference. A *latent* value is a mean plus an error. The mean of an endogenous row is
its fitted value less the observed one, so that its latent value is always 0.
"""
