"""Where each public name lives. A new family is a row here, and its import in the package's ``__init__``."""

# The names in model files and saved fits.
FAMILIES = {
    "MDCEV": "families.mdcev",
    "OMDCEV": "families.mdcev",
    "Logit": "families.logit",
    "LatentClass": "compose.classes.model",
    "Probit": "families.probit",
    "DiscreteContinuous": "families.discrete_continuous",
    "DubinMcFadden": "families.discrete_continuous",
    "DynamicLogit": "families.dynamic",
    "Renewal": "families.dynamic",
}

TOOLS = {
    "Fit": "results.fit",
    "read_table": "data.reading",
    "forecast": "forecasting.forecast",
    "InputErrors": "forecasting.inputs",
    "share_error": "policy.shares",
    "optimize": "policy.optimizer",
    "compare": "diagnostics.comparison",
    "validate": "diagnostics.validation",
    "bound_sensitivity": "diagnostics.sensitivity",
    "recover": "diagnostics.recovery",
    "report": "reporting.report",
    "save": "storage.fit_file",
    "load": "storage.fit_file",
}
