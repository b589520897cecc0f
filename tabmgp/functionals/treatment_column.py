"""Which column of a table is the treatment, and which of its two labels reads as the treated."""

import re
from dataclasses import replace

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, unknown

# These say how much a label reads as that of the treated rows. Only their order matters.
NEGATES_THE_OTHER = -3  # as "unvaccinated" does beside "vaccinated"
SURELY_CONTROL = -2
PROBABLY_CONTROL = -1
NEUTRAL = 0
TREATED = 1
_WORDS = {  # the first that fits a word of the label counts
    SURELY_CONTROL: (
        r"un(treat|expos)\w*|controls?|ctrl|placebo|pbo|sham|vehicle|saline|usual|wait\w*|none"
    ),
    PROBABLY_CONTROL: (
        r"non\w*|no|not|never|without|absent|off|false|standard|baseline|before|pre|old|wt|wild\w*"
        r"|comparison|comparator|reference|observation"
    ),
    TREATED: r"treat(ed|ment)?|exposed|active|intervention|experimental",
}


def among_features(setup: SetupConfig, treatment: str | None) -> SetupConfig:
    """Return the setup with the treatment among its features, and no column that was left out."""
    features = setup.features
    if setup.formula:
        formula = Formula(setup.formula)
        if formula.has_dot and formula.subtracts:
            raise TabMGPError(
                "a treatment effect is adjusted for all that the model sees; hide a column with "
                "`ignore`, not by subtracting it in the formula"
            )
        if features is None and not formula.has_dot:
            features = []  # the formula names all the others

    if features is None or treatment is None:
        return setup
    if isinstance(features, str):
        if features.startswith("[") and features.endswith("]"):
            features = features[1:-1]
        return replace(setup, features=f"{features},{treatment}")
    return replace(setup, features=[*features, treatment])


def find(treatment: str | None, sample: Sample, functional: str) -> int:
    """Return the treatment's index among the sample's features, or raise if it is not one."""
    data = sample.data
    if treatment is None:
        raise TabMGPError(
            f"functional={functional} needs a treatment; add functional.treatment=COLUMN (in "
            "Python, treatment=)"
        )
    if names.matches(treatment, [data.target]):
        raise TabMGPError(f"{data.target!r} is the target; name another column as the treatment")
    if names.matches(treatment, data.features):
        return data.features.index(names.find(treatment, data.features))

    left_out = names.matches(treatment, list(sample.left_out))
    if left_out:
        name = left_out[0]
        raise TabMGPError(
            f"the treatment {name!r} was left out ({sample.left_out[name]}); keep it among the "
            "features, and hide with `ignore` any column that only one group has"
        )
    raise unknown("treatment among the features that vary:", treatment, data.features)


def check_order(name: str, untreated: str, treated: str, confounders: list[str]) -> None:
    """Refuse labels that read the other way round, since the effect would have the wrong sign."""
    if _reads_as_treated(treated, untreated) >= _reads_as_treated(untreated, treated):
        return
    others = " + ".join(_in_formula(confounder) for confounder in confounders)
    raise TabMGPError(
        f"by the order of its labels, {treated!r} would be the treated level of {name!r} "
        f"and {untreated!r} the baseline; name the baseline in a formula, as in "
        f"~ relevel({_in_formula(name)}, {treated!r}) + {others}"
    )


def _in_formula(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def _reads_as_treated(label: str, other: str) -> int:
    """Return how much a label reads as a treatment beside the other. Below zero it is a control."""
    if re.fullmatch(rf"(un|in|dis)-?{re.escape(other)}", label, re.IGNORECASE):
        return NEGATES_THE_OTHER
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    words = re.findall(r"[^\W\d_]+", camel_case_split.lower())  # runs of letters
    for reading, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return reading
    return NEUTRAL
