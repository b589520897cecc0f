"""From data to a posterior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    title: str
    steps: int | None = None  # T, for a martingale posterior
    uses_model: bool = False


METHODS = {
    "tabmgp": Method("TabMGP", 500, uses_model=True),
    "bb": Method("BB", 2000),
    "copula": Method("Copula", 2000),
    "copula_tabpfn": Method("Copula, model start", 2000, uses_model=True),
    "bayes": Method("Bayes"),
    "bayes_diffuse": Method("Bayes, diffuse"),
    "asymptotic": Method("Asymptotic"),
    "conjugate": Method("Conjugate rule", 500),
    "custom": Method("Custom rule", 500),
}
