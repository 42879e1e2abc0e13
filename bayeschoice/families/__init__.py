"""The families of models. A new one is a folder here and a row in this table."""

# The name in model files and saved fits, and the package that exports it.
FAMILIES = {
    "MDCEV": "mdcev",
    "OMDCEV": "mdcev",
    "Logit": "logit",
    "LatentClass": "latent_class",
    "Probit": "probit",
    "DiscreteContinuous": "discrete_continuous",
    "DubinMcFadden": "discrete_continuous",
    "DynamicLogit": "dynamic",
    "Renewal": "dynamic",
}
