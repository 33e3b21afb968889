"""Runout flags: what their words mean, and which columns look like them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from bsjax.io.tables import names
from bsjax.io.tables.grid import UNCALCULATED, Cell, SourceTable, show
from bsjax.io.tables.notation import MISSING, is_number, parse
from bsjax.io.tables.options import listing, several

FAILED, RUNOUT, LEFT, INTERVAL, UNSAID = 0, 1, 2, 3, -1

_MEANINGS = names.by_word(
    {
        "runout": "runout runouts ranout ro suspended suspension susp censored rightcensored survived "
        "survivor stopped unfailed notfailed nofailure nofail didnotfail dnf unbroken notbroken nobreak "
        "nofracture intact durchlaufer durchlaeufer dl keinbruch zensiert censure censurado censurato "
        "suspendu suspendido sospeso intakt intacto intatto s c",
        "failed": "failed failure fail fracture fractured broken broke break rupture ruptured cracked "
        "uncensored event dead bruch gebrochen f",
        "left": "leftcensored",
        "interval": "intervalcensored",
        "yes": "yes y true t x ja j wahr oui vrai si verdadero",
        "no": "no n false nein falsch non faux falso",
    }
)
# These are kinds of censoring only in some company: left and right may as well be where a part was fitted.
_SIDES = names.by_word(
    {
        "left": "left links gauche izquierda sinistra l",
        "runout": "right rechts droite derecha destra r",
        "interval": "interval intervall intervalle intervalo intervallo i",
        "failed": "exact exakt exacte exacto e",
    }
)
_OUTCOMES = {"runout", "failed", "left", "interval"}
_CHECK_MARKS = {"\u2713", "\u2714", "\u221a", "\u2611"}
_TICKS = {"*", "+", ">", "\u2192", *_CHECK_MARKS}
_BLANKS = ("", "-", "\u2013", "\u2014")
_MENTION = re.compile(
    r"r[ua]n[- _]?outs?\b|\br/?o\b|suspended|\bcensored|survived|\b(?:no|not|without) (?:fail|br[eo]|fract)|"
    r"n't (?:fail|break)|unbroken|unfailed|\bdnf\b|\bstopped|durchl(?:\u00e4|ae)uf|^nf$"
)
_IN_EVERY_MENTION = (
    "out",
    "ro",
    "r/o",
    "suspended",
    "censored",
    "survived",
    "fail",
    "br",
    "fract",
    "nf",
    "stop",
    "durchl",
)
_LEGEND = re.compile(r"(?<![\w.])([01]) ?(?:[=:]|is |means |for |if ) ?([^\W\d][^,;/()\[\]\d]*)")
_MOST_SPELLINGS = 30


def meaning(cell: Cell) -> str | None:
    """ "runout", "failed", "left", "interval", "yes", "no" or "blank"; None for anything else."""
    if isinstance(cell, str):
        if cell in _BLANKS or cell in _TICKS:
            return "blank" if cell in _BLANKS else "yes"
        number = parse(cell)
        if number is None:
            words = [] if "?" in cell else names.split(cell)
            return "runout" if names.denies_failure(words) else _MEANINGS.get("".join(words))
        if number.bound:
            return None
        return next((meaning(value) for value in number[:2] if value in (0, 1)), None)
    return "yes" if cell == 1 else "no" if cell == 0 else None


def meanings(table: SourceTable, j: int) -> dict[Cell, str | None]:
    """What each different cell of a column means; only the first few, if they are too many for flags."""
    found = {cell: meaning(cell) for cell in table.distinct(j, _MOST_SPELLINGS + 1)}
    if len(found) > _MOST_SPELLINGS and None not in found.values():
        found = {cell: meaning(cell) for cell in table.distinct(j)}
    letters = {show(cell).casefold() for cell in found}
    for cell in found:
        if show(cell).casefold() == "f" and "t" in letters:
            found[cell] = "no"
        elif show(cell).casefold() == "r" and "f" in letters:  # Alone, R could be a rupture.
            found[cell] = "runout"
        elif show(cell).casefold() == "x" and letters & _CHECK_MARKS:  # There a cross may mean no.
            found[cell] = None
    if "runout" in found.values():  # Without that, a rarer word for failure may name a mode of failure.
        found |= {cell: "failed" for cell in found if names.is_failure_word(show(cell))}
    return found | _kinds_of_censoring(table, j, found)


def sides(cells: Iterable[Cell]) -> dict[Cell, str]:
    """What the likes of Left and Right among these cells would mean as kinds of censoring."""
    return {cell: _SIDES[word] for cell in cells if (word := " ".join(names.split(show(cell)))) in _SIDES}


def _kinds_of_censoring(table: SourceTable, j: int, found: dict[Cell, str | None]) -> dict[Cell, str]:
    kinds, options = sides(found), table.options
    present, others = set(kinds.values()), {kind for cell, kind in found.items() if cell not in kinds}
    letters = any(len(show(cell)) == 1 for cell in kinds)
    if not kinds or "runout" in present & others:
        return {}
    if letters and not ("runout" in present and present & {"left", "interval"}):
        return {}
    if present == {"left"} and "runout" not in others:  # It may have left the study.
        return {}
    asked = any(
        table.position(option, name) == j
        for option, name in options.columns()
        if option in ("runout", "failed")
    )
    if "runout" in present and re.search("cens|zens", table.names[j].key):
        kinds |= {cell: "failed" for cell in found if show(cell).casefold() == "none"}
    if re.search("cens|zens|status|state|event", table.names[j].key):
        return kinds
    if asked:
        return kinds if options.runout_value is None or "runout" in present else {}
    return kinds if (present | others) & {"interval", "failed"} and not letters and None not in others else {}


def sense_of(name: names.Name) -> str | None:
    """What a yes means under a name, heeding a legend such as "Status (1 = failed)"."""
    sense = names.flag_sense(name)
    legend = _LEGEND.findall(f"{name.text};{name.unit}"[:300])
    if not legend:
        qualified = re.search("=|left|interval", f"{name.text} {name.unit}".lower())
        return "unknown" if sense and qualified else sense
    sense = names.flag_sense(names.name_of(re.split(r"[(\[\d]", name.text)[0]))
    opposite = {"runout": "failed", "failed": "runout"}
    said = set()
    for digit, word in legend:
        state = meaning(word.strip()) or ""
        state = {"yes": sense or "", "no": opposite.get(sense or "", "")}.get(state, state)
        said.add(state if digit == "1" else opposite.get(state, ""))
    if len(said) == 1 and said <= opposite.keys():
        return said.pop()
    return "unknown" if sense else None


def sense_in(table: SourceTable, j: int) -> str | None:
    """What a yes means in a column: what its name says, unless a legend in a title or a note differs."""
    sense = sense_of(table.names[j])
    for digit, word in _LEGEND.findall(";".join(table.remarks()) if sense else ""):
        state = meaning(word.strip(" ."))
        if state in ("runout", "failed") and (state == sense) != (digit == "1"):
            return "unknown"
    return sense


def speaks_for_itself(table: SourceTable, j: int) -> bool:
    """Whether a column's flags are words that need no key."""
    found = set(meanings(table, j).values()) - {"blank"}
    return bool(found) and found <= _OUTCOMES


def spells_out_censoring(table: SourceTable, j: int) -> bool:
    """Whether a column is one of flags under any heading.

    Single letters may as well name lots, and a lone "intact" or "DL" may be a condition or initials.
    """
    words = {show(cell): kind for cell, kind in meanings(table, j).items() if len(show(cell)) > 1}
    kinds = set(words.values()) - {"blank"}
    plain = len(kinds) > 1 or any(mentions_runout(w) or names.denies_failure(names.split(w)) for w in words)
    return bool(kinds & {"runout", "left"}) and plain and speaks_for_itself(table, j)


def are_paired_ticks(table: SourceTable, j: int, k: int) -> bool:
    """Whether each row has a mark in exactly one of two columns, and nothing in the other."""
    ticked = []
    for column in (j, k):
        found = meanings(table, column)
        if not set(found.values()) <= {"yes", "blank"}:
            return False
        ticked.append(table.rows_holding(column, [cell for cell in found if found[cell] == "yes"]))
    return bool((ticked[0] != ticked[1]).all())


def looks_like_flags(table: SourceTable, j: int) -> bool:
    """Whether leaving a column unused might count runouts as failures."""
    name, found = table.names[j], meanings(table, j)
    kinds = set(found.values())
    if kinds == {"blank"}:
        return False
    if sense_of(name):
        return None not in kinds or 1 < len(found) <= 6
    if "interval" in kinds and kinds <= {"interval", "failed"}:
        return False
    texts = {show(cell).casefold() for cell in found}
    other_name = names.is_about_something_else(name)
    if "failed" in kinds and (kinds >= {"runout", "failed"} or 1 < len(found) <= 3):
        # Single letters may as well be the names of lots.
        return max(map(len, texts)) > 1 or not (other_name or (None in kinds and len(found) > 2))
    if other_name:
        return False
    if names.is_about_failure(name) and not texts.isdisjoint(MISSING | {"none"}) and len(found) > 1:
        return not any(map(is_number, found))  # A mode or a place of failure, which a runout lacks.
    # One stray cell does not make a column of flags into something else.
    binary = kinds >= {"yes", "no"} and all(
        kind or (isinstance(cell, str) and not parse(cell)) for cell, kind in found.items()
    )
    return (binary and len(found) <= 6) or kinds == {"yes", "blank"}


def mentions_runout(text: str) -> bool:
    return bool(_MENTION.search(text.lower()))


def rows_mentioning_runouts(table: SourceTable, j: int) -> np.ndarray:
    """For each row, whether a remark in this column speaks of a runout."""
    texts = list(filter(mentions_runout, table.texts_with(j, _IN_EVERY_MENTION)))
    return table.rows_holding(j, texts) if texts else np.zeros(len(table.rows), bool)


def read_flags(
    table: SourceTable, j: int, sense: str, marked: np.ndarray, *, paired: bool = False
) -> np.ndarray:
    """RUNOUT, FAILED, LEFT, INTERVAL or UNSAID for each row.

    ``sense`` is what a yes means, and ``marked`` the rows whose life is written as a runout's. With
    ``paired``, a blank is a no, since another column has that row's tick.
    """
    options = table.options
    found = {cell: "no" if paired and kind == "blank" else kind for cell, kind in meanings(table, j).items()}
    kinds = set(found.values())

    def rows(*wanted: str | None) -> np.ndarray:
        cells = [cell for cell, kind in found.items() if kind in wanted]
        return table.rows_holding(j, cells) if cells else np.zeros(len(table.rows), bool)

    failed = np.select([rows("left"), rows("interval")], [LEFT, INTERVAL], FAILED)
    if options.runout_value is not None:
        return np.where(_listed_rows(table, j), RUNOUT, failed)
    by_value = f"pass {table.say('runout', j)} and {options.say('runout_value')} with what marks a runout"
    if None in kinds:
        first = next(cell for cell, kind in found.items() if kind is None)
        if first == UNCALCULATED:
            remedy = "Open the workbook in a spreadsheet and save it again"
            table.refuse(rows(None), j, "the formula was saved without its value", remedy)
        remedy = (
            f"Correct it; or {by_value}; or {table.say('ignore', j)} if the column is about something else"
        )
        if len(found) > 2 and all(show(cell).isdecimal() for cell in found):
            remedy += ". If it counts specimens, give failures and runouts rows of their own, with a count"
        table.refuse(rows(None), j, "{} is not a runout flag", remedy)
    if sense == "unknown" and kinds & {"yes", "no"}:
        raise ValueError(which_way(table, j))
    if sense == "failed" and {show(cell).casefold() for cell in found} == {"f"}:
        raise ValueError(
            f"{table.title(j)} is F in every row, which may mean failed or false. "
            f"Pass {options.say('runout', False)} if every specimen failed"
        )
    runout = rows("runout", "yes" if sense == "runout" else "no")
    blank = rows("blank")
    # Marking the runouts alone is common. Where failures are marked too, a blank is a gap in the record.
    only_runouts_marked = (runout | blank).all() and (runout | marked).any() and "no" not in kinds
    if not only_runouts_marked:
        remedy = f"Fill it in; or {by_value}; or {options.say('runout', False)} if every specimen failed"
        table.refuse(blank & ~marked, j, "the flag is missing", remedy)
    return np.where(runout, RUNOUT, np.where(blank, UNSAID, failed))


def _listed_rows(table: SourceTable, j: int) -> np.ndarray:
    def key(cell: Cell) -> Cell:
        number = parse(show(cell).strip())
        return number.point if number and number.point is not None else show(cell).strip().casefold()

    given = table.options.runout_value
    wanted = [
        str(value) if isinstance(value, bool | str) else float(value)
        for value in ([given] if given is False else several(given))
    ]
    keys = {cell: key(cell) for cell in table.distinct(j)}
    for value in wanted:
        if key(value) not in keys.values():
            raise ValueError(
                f"{table.options.say('runout_value', show(value))} is in no row of {table.title(j)}, "
                f"which holds {listing(list(map(show, keys)))}"
            )
    chosen = set(map(key, wanted))
    faults = [
        cell for cell in keys if re.fullmatch(r"#[A-Z/0]+[!?]?", show(cell)) and keys[cell] not in chosen
    ]
    table.refuse(table.rows_holding(j, faults), j, "{} is a spreadsheet error")
    missed = [show(cell) for cell in keys if keys[cell] not in chosen and mentions_runout(show(cell))]
    if missed:
        table.warnings.append(
            f"{table.title(j)} also holds {listing(missed)}, and those rows count as failures. "
            f"Pass {table.options.say('runout_value', [*map(show, wanted), *missed[:20]])} if not"
        )
    return table.rows_holding(j, [cell for cell in keys if keys[cell] in chosen])


def as_flags(table: SourceTable, j: int, likely: Sequence[str] = ()) -> str:
    """The options that read a column as flags. ``likely`` are the cells that may mark runouts."""
    say, found, runout = table.options.say, meanings(table, j), table.say("runout", j)
    if speaks_for_itself(table, j):
        return f"{runout} if they are runout flags"
    if len(sides(found)) == len(found) > 1 and "runout" in sides(found).values():
        return f"{runout} if they are kinds of censoring"
    if set(found.values()) <= {"yes", "no", "blank"}:
        yes = next((show(cell) for cell, kind in found.items() if kind == "yes"), "1")
        others = [show(cell) for cell, kind in found.items() if kind != "yes"]
        failed = table.say("failed", j)
        if "blank" in found.values():  # Under failed=, a blank would be refused as a gap in the record.
            failed = f"{runout} and {say('runout_value', others if others[1:] else others[0])}"
        return f"{runout} if {yes} marks a runout, or {failed} if {yes} marks a failure"
    if likely:
        values = say("runout_value", list(likely) if likely[1:] else likely[0])
        return f"{runout} and {values} if that marks a runout"
    return f"{runout} and {say('runout_value')} with what marks a runout"


def which_way(table: SourceTable, j: int) -> str:
    """The message for a column that may be runout flags."""
    return (
        f"{table.title(j)} holds {listing(list(map(show, meanings(table, j))))}, which may be runout flags. "
        f"Pass {as_flags(table, j)}; or {table.say('ignore', j)} if the column is about "
        f"something else, or {table.options.say('runout', False)} if every specimen failed"
    )
