"""The names of models on the command line, where ``mixture:weibull,lognormal`` makes one from others."""

import re
from typing import NamedTuple

FORMS = {
    "mixture:MODEL,MODEL": "two populations",
    "competing:MODEL": "competing failure modes, one for each label of --mode",
    "competing:LABEL=MODEL,LABEL=MODEL": "the same, with a model of its own for each mode",
    "threshold:MODEL": "any model with a threshold before which none fail",
    "limited:MODEL": "any model, with only a fraction that can fail",
}
_SIZES = {"mixture": 2, "competing": 1, "threshold": 1, "limited": 1}


class ModelName(NamedTuple):
    """A name taken apart.

    Attributes:
        maker: The word before the colon; None for a plain name.
        parts: The names of the built-in models in it.
        labels: The failure mode of each part, if they are named.
    """

    maker: str | None
    parts: tuple[str, ...]
    labels: tuple[str, ...] = ()


def parse(text: str) -> ModelName:
    """Nothing in the text is run: it only chooses among built-in models.

    >>> parse("competing:Surge=weibull, Wearout=lognormal")
    ModelName(maker='competing', parts=('weibull', 'lognormal'), labels=('Surge', 'Wearout'))
    """
    maker, colon, rest = (part.strip() for part in text.partition(":"))
    if not colon:
        return ModelName(None, (text,))
    pairs = [part.rpartition("=") for part in rest.split(",")]
    labels, parts = (tuple(pair[end].strip() for pair in pairs) for end in (0, 2))
    if maker == "competing" and len(parts) > 1 and all(labels):
        return ModelName(maker, parts, labels)
    if len(parts) == _SIZES.get(maker) and all(parts) and not re.search("[=:]", rest):
        return ModelName(maker, parts)
    forms = [form for form in FORMS if form.startswith(f"{maker}:")] or FORMS
    raise ValueError(f"{text!r} is not a model; write {' or '.join(forms)}")


def split(text: str) -> list[str]:
    """The models in a list that is parted by commas, as the parts of one model also are.

    >>> split("weibull,mixture:weibull,bs,competing:a=bs,b=ig,bs")
    ['weibull', 'mixture:weibull,bs', 'competing:a=bs,b=ig', 'bs']
    """
    names: list[str] = []
    for part in filter(None, map(str.strip, text.split(","))):
        last = names[-1] if names and part.partition(":")[0] not in _SIZES else ""
        half_a_mixture = last.startswith("mixture:") and "," not in last
        if half_a_mixture or (last.startswith("competing:") and "=" in part):
            names[-1] += f",{part}"
        else:
            names.append(part)
    return names
