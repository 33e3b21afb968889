"""Deciding what each column is for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bsjax.io.tables import flags, names, summaries
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.notation import is_number, parse
from bsjax.io.tables.options import ColumnName, listing, quoted

_SAMPLE = 200


class Roles:
    """The columns, by position from 0, for each role: those the options name, then those found by name."""

    def __init__(self, table: SourceTable) -> None:
        self.table, self.options = table, table.options
        self.columns: dict[str, list[int]] = {}
        self.sense = "failed" if self.options.failed is not None else "runout"
        for option, name in self.options.columns():
            j = self._position(option, name)
            if j in self.columns.get(option, []):
                continue
            for other, taken in self.columns.items():
                if j in taken and not (
                    "by" in (option, other) and {option, other} & {"x", "runout", "failed"}
                ):
                    raise ValueError(
                        f"{table.title(j)} is given twice, as {self.options.say(other)} and "
                        f"{self.options.say(option)}"
                    )
            self.columns.setdefault(option, []).append(j)
        self._present = [
            j for j, name in enumerate(table.names) if name.text or (table.column(j) != "").any()
        ]
        labels = {j for role in ("by", "ignore", "runout", "failed") for j in self.columns.get(role, [])}
        summaries.check_labels(table, [j for j in self._present if j not in labels])
        self._check_units()
        self._find_response()
        self._find_flags()
        self._find_count()
        self._find_entry()
        self._find_covariate()

    def one(self, *roles: str) -> int | None:
        """The column with one of these roles, if there is one."""
        return next((self.columns[role][0] for role in roles if role in self.columns), None)

    def free(self, test: Callable[[names.Name], Any] = lambda name: True) -> list[int]:
        """The columns without a role whose names pass a test."""
        taken = {j for columns in self.columns.values() for j in columns}
        return [j for j in self._present if j not in taken and test(self.table.names[j])]

    def _unclaimed(self) -> list[int]:
        """The columns that may yet be flags. Grouping by a column of flags does not stop it being one."""
        return self.free() + [j for j in self.columns.get("by", []) if flags.sense_of(self.table.names[j])]

    def _check_units(self) -> None:
        table = self.table
        for j in self.free(lambda name: name.has(frozenset({"unit", "units"}))):
            units = [show(cell) for cell in table.distinct(j, 50) if cell != ""]
            if len({unit.casefold() for unit in units}) > 1 and all(map(names.is_unit, units)):
                raise ValueError(
                    f"{table.title(j)} gives the rows different units, {listing(units)}, and values are "
                    f"never converted. Write them in one unit, or pass {table.say('ignore', j)}"
                )

    def _position(self, option: str, asked: ColumnName) -> int:
        table = self.table
        # A frame's columns may be named by numbers, and those names come first.
        scores = [names.likeness(str(asked), name) for name in table.names]
        if not isinstance(asked, str) and table.first_row:
            scores = [0]
        if max(scores):
            best = [j for j, score in enumerate(scores) if score == max(scores)]
            if len(best) > 1:
                raise ValueError(
                    f"{self.options.say(option, asked)} fits {self._titles(best)}. "
                    f"Choose one, as in {table.say(option, best[0])}"
                )
            return best[0]
        if str(asked).isdecimal() and 1 <= int(asked) <= len(table.names):
            return int(asked) - 1
        headings = [name.text for name in table.names if name.text]
        there = f"the columns are {listing(headings)}" if headings else "the table has no header"
        if not headings or not isinstance(asked, str):
            there += f"; positions run from 1 to {len(table.names)}"
        raise ValueError(f"{self.options.say(option, asked)} names no column: {there}")

    def _titles(self, columns: list[int]) -> str:
        titles = [self.table.title(j) for j in columns[:8]]
        return " and ".join(titles) if len(titles) < 3 else ", ".join(titles) + ", ..." * (len(columns) > 8)

    def _sample(self, j: int) -> list[Any]:
        cells = self.table.column(j)
        spaced = [cell for cell in cells[:: max(1, len(cells) // _SAMPLE)] if cell != ""]
        return spaced or cells[cells != ""][:_SAMPLE].tolist()

    def _numeric(self, j: int) -> bool:
        """Whether a column is meant to hold numbers, though some cells may be bad or carry a unit."""
        cells = self._sample(j)
        return any(is_number(c) or is_number(c.rpartition(" ")[0] or c.removesuffix("%")) for c in cells)

    def _varies(self, j: int) -> bool:
        cells = self.table.distinct(j, 50)
        numbers = [parse(show(cell)) or cell for cell in cells if cell != ""]
        return (
            len({(n.comma if n.point is None else n.point) if isinstance(n, tuple) else n for n in numbers})
            > 1
        )

    def _integers(self, j: int) -> list[int] | None:
        """A column's first values, if they are whole numbers."""
        numbers = [parse(show(cell)) for cell in self.table.column(j)[:_SAMPLE]]
        values = [n.point for n in numbers if n and n.point is not None]
        return [int(v) for v in values] if values and all(v.is_integer() for v in values) else None

    def _numbers_the_rows(self, j: int) -> bool:
        values = self._integers(j) or []
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    def _find_response(self) -> None:
        if self.one("y", "lower") is not None:
            return
        table = self.table
        named = self.free(names.response_rank)
        usable = [j for j in named if self._numeric(j)]
        # A usual name over bad cells is still the response: its cells are then reported.
        usual = [j for j in named if names.response_rank(table.names[j]) == 2]
        found = [j for j in usual if j in usable] or (usual if len(usual) == 1 else usable or usual)
        if len(found) == 1 and found[0] not in usable and usable and table.names[found[0]].key == "time":
            found = usable  # The time of day.
        sides = {j: names.end_of_interval(table.names[j]) for j in self.free()}
        ends = [[j for j in sides if sides[j] == side] for side in ("lower", "upper")]
        if all(ends):
            pair = f"{table.say('lower', ends[0][0])} and {table.say('upper', ends[1][0])}"
            rivals = [j for j in found if j in usual]
            if rivals or len(ends[0]) + len(ends[1]) > 2:
                other = f", or {table.say('y', rivals[0])}" if rivals else ""
                raise ValueError(f"more than one set of columns could be the lives. Pass {pair}{other}")
            self.columns |= {"lower": ends[0], "upper": ends[1]}
            return
        if len(found) > 1:
            raise ValueError(
                f"{self._titles(found)} could each be the life or strength. "
                f"Choose one, as in {table.say('y', found[0])}"
            )
        self.columns["y"] = found or [self._only_numbers()]

    def _only_numbers(self) -> int:
        """The response of a table in which no name is a usual one."""
        table, say = self.table, self.options.say
        rest = self.free(lambda name: not flags.sense_of(name) and names.count_rank(name) < 2)
        if len(self._present) > 1:
            rest = [j for j in rest if not names.is_identifier(table.names[j])]
            rest = [j for j in rest if any(show(cell).lstrip("<>")[:1].isdigit() for cell in self._sample(j))]
        if len(rest) == 1:
            name = table.names[rest[0]]
            other_role = names.covariate_rank(name) or names.end_of_interval(name) or names.is_entry(name)
            if not names.is_logarithm(name) and (len(self._present) == 1 or not other_role):
                return rest[0]
        if table.header is None and table.first_row:
            raise ValueError(
                f"it has {len(self._present)} columns and no header. Say by position which holds the life or "
                f"strength, as in {say('y', self._present[-1] + 1)}, "
                f"and likewise {say('x')} and {say('runout')}"
            )
        raise ValueError(
            f"no column has a usual name for a life or a strength; the columns are "
            f"{listing([table.label(j) for j in self._present])}. Name it with {say('y')}"
        )

    def _find_flags(self) -> None:
        table = self.table
        if (j := self.one("runout", "failed")) is not None:
            named = flags.sense_of(table.names[j])
            by_name = self.options.runout_value is None and not flags.speaks_for_itself(table, j)
            if by_name and named in ("runout", "failed") and named != self.sense:
                table.warnings.append(
                    f"{table.title(j)} is read as {table.say(self.sense, j)} asks, "
                    f"though its name suggests {table.say(named, j)}"
                )
            return
        if self.options.runout is False or "lower" in self.columns:
            return
        senses = {j: sense for j in self._unclaimed() if (sense := flags.sense_in(table, j))}
        found = [j for j in senses if senses[j] != "unknown" or flags.speaks_for_itself(table, j)]
        readable = [j for j in found if None not in flags.meanings(table, j).values()]
        found = readable or found
        if len(found) > 1:
            nothing = np.zeros(len(table.rows), bool)
            first, *others = (flags.read_flags(table, j, senses[j], nothing) == flags.RUNOUT for j in found)
            for j, other in zip(found[1:], others, strict=True):
                option = "failed" if senses[found[0]] == "failed" else "runout"
                remedy = f"Correct it, or say which column to trust, as in {table.say(option, found[0])}"
                table.refuse(first != other, j, f"{{}} contradicts {table.title(found[0])}", remedy)
        if found:
            self.sense = senses[found[0]]
            self.columns["failed" if self.sense == "failed" else "runout"] = found[:1]

    def _find_count(self) -> None:
        if "count" in self.columns:
            return
        table = self.table
        usual = [j for j in self.free(lambda name: names.count_rank(name) == 2) if self._numeric(j)]
        if len(usual) == 1 and not self._numbers_the_rows(usual[0]):
            self.columns["count"] = usual
            return
        for j in self.free(names.count_rank):
            values = self._integers(j)
            if j not in usual and (
                not values or self._numbers_the_rows(j) or table.distinct(j, 2) in (["1"], [1])
            ):
                continue
            if table.names[j].key in ("freq", "frequency") and not self._varies(j):
                continue  # That of the machine.
            raise ValueError(
                f"{table.title(j)} may be the number of specimens in each row. "
                f"Pass {table.say('count', j)} if it is, or {table.say('ignore', j)} if not"
            )

    def _find_entry(self) -> None:
        found = [j for j in self.free(names.is_entry) if self._numeric(j) and not self._numbers_the_rows(j)]
        if "entry" in self.columns or not found:
            return
        if len(found) > 1:
            raise ValueError(
                f"{self._titles(found)} could each be the age at entry. Pass {self.options.say('entry')}"
            )
        self.columns["entry"] = found

    def _find_covariate(self) -> None:
        table, wanted, say = self.table, self.options.covariate, self.options.say
        if self.options.x is False:
            return
        named = [j for j in self.free(names.covariate_rank) if self._numeric(j)]
        varying = [j for j in named if self._varies(j)]
        if "x" in self.columns:
            return
        if wanted is False:
            for j in varying:
                if self._varies_in_a_group(j):
                    table.warnings.append(
                        f"{table.title(j)} varies, but the model takes no covariate, so its levels are "
                        f"pooled. Pass {table.say('by', j)} to fit each, or choose a model with one"
                    )
            return
        unknown = [
            j
            for j in self.free(lambda name: not (names.is_known(name) or names.is_about_something_else(name)))
            if all(map(is_number, self._sample(j))) and self._varies(j) and not self._numbers_the_rows(j)
            if not flags.looks_like_flags(table, j)
        ]
        # A measured room temperature must not stand in for a load under a name that we do not know.
        if len(varying) == 1 and names.covariate_rank(table.names[varying[0]]) == 1:
            varying += unknown
        found = varying or (named if wanted and not unknown and len(named) == 1 else [])
        if len(found) > 1:
            none = "" if wanted else f", or {say('x', False)} for none"
            raise ValueError(
                f"{self._titles(found)} could each be the covariate. Pass {table.say('x', found[0])} "
                f"for one, {say('x', [table.handle(j) for j in found[:2]])} for several{none}"
            )
        if found:
            self.columns["x"] = found
        elif wanted:
            rest = listing([table.label(j) for j in self.free()])
            raise ValueError(
                "the model needs a covariate, such as stress or length, and "
                + (
                    f"none is plain among {rest}. Name it with {say('x')}"
                    if rest
                    else "no column is left for it"
                )
            )

    def _varies_in_a_group(self, j: int) -> bool:
        by = self.one("by")
        if by is None:
            return True
        pairs = set(zip(self.table.column(by).tolist(), self.table.column(j).tolist(), strict=True))
        return len(pairs) > len(self.table.distinct(by))

    def check_unused(self, runout: np.ndarray) -> None:
        """Refuse to count as failures what an unused column may mark as runouts."""
        table, options = self.table, self.options
        if options.runout is False or options.runout_at is not None:
            return
        flagged = self.one("runout", "failed") is not None or ("lower" in self.columns and runout.any())
        for j in self._unclaimed():
            if not flagged and flags.looks_like_flags(table, j):
                found = flags.meanings(table, j)
                said = table.rows_holding(j, [cell for cell in found if found[cell] in ("yes", "runout")])
                if not (runout.any() and ((said == runout).all() or (said != runout).all())):
                    raise ValueError(flags.which_way(table, j))
            if options.runout is not None or options.failed is not None:
                continue
            missed = flags.rows_mentioning_runouts(table, j) & ~runout
            if missed.any():
                value = show(table.column(j)[missed.argmax()])
                use = table.say("runout", j)
                if not flags.speaks_for_itself(table, j):
                    use += f" and {options.say('runout_value', value if len(quoted(value)) < 60 else ...)}"
                remedy = f"Pass {use} to go by this column, or {table.say('ignore', j)}"
                table.refuse(missed, j, "{} speaks of a runout, but the row would count as a failure", remedy)
