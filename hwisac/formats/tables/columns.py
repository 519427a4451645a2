"""Which column of a plain table is what, and in which unit: by the user's word, or its header."""

import re
from collections.abc import Set
from dataclasses import replace

import numpy as np

from hwisac.errors import InputError, warn
from hwisac.files.table import TextTable
from hwisac.formats.options import ImportOptions
from hwisac.formats.tables.roles import (
    FULL_TURN_RAD,
    ROLES,
    VALUES,
    Assigned,
    Column,
    axis_of,
    chain_of,
    is_header,
    is_reversed,
    names_a_unit,
    parameter_of,
    quantity_of,
    refuse_reflection,
    role_of,
    stated_roles,
    stem_of,
    title_units,
    words,
)

LEAST_HERTZ = 1e7  # a frequency past this is in Hz
Found = dict[str, list[int]]


def assign(table: TextTable, options: ImportOptions, taken: Set[int] = frozenset()) -> Assigned:
    """`taken` are columns that the caller reads itself, and that tell the rows apart."""
    assigned = _stated(table, options.columns) if options.columns else {}
    stated = bool(assigned.keys() & {"level", "real"})
    if not options.columns or "=" in options.columns:
        table = table if assigned.keys() & {*VALUES} else _with_named_phases(table, bool(taken))
        assigned = _guessed(table, assigned, options, taken)
    _require_parameter(table, assigned, options.parameter, stated)
    return assigned


def place_columns(table: TextTable, values: set[int], options: ImportOptions) -> Assigned:
    """The roles of all but the columns of `values`, which a known format has settled."""
    return _places(table, _found(table, values, {}), {}, options)


def _guessed(
    table: TextTable, stated: Assigned, options: ImportOptions, taken: Set[int]
) -> Assigned:
    taken = taken | {c.number for columns in stated.values() for c in columns}
    found = _found(table, taken, stated)
    if not stated and not set(found) & set(VALUES):
        return _plain_cut(table, found)
    # Real and imaginary parts say all there is, unless the user chose a level or a phase.
    polar = stated.keys() & {"level", "phase"} or not {"real", "imag"} <= {*found, *stated}
    for quantity in ("real", "imag") if polar else ("level", "phase"):
        found.pop(quantity, None)
    assigned = stated | _places(table, found, stated, options)
    wanted = (options.parameter or "S21").split(",")
    # The phase of S11 does not go with the level of S21, even if it is the only phase.
    parameters = {c: parameter_of(table.names[c]) for q in VALUES for c in found.get(q, [])}
    kept = {*parameters.values()} & {*map(parameter_of, wanted)} - {None}
    for quantity in VALUES:
        columns = [c for c in found.get(quantity, []) if not kept or parameters[c] in {*kept, None}]
        if chosen := _values(table, quantity, columns, wanted, "level" in stated):
            assigned[quantity] = [_column(table, c, quantity) for c in chosen]
    return assigned


def _found(table: TextTable, taken: Set[int], stated: Assigned) -> Found:
    """The other columns, by the quantity that their names speak of."""
    found: Found = {}
    for column, name in enumerate(table.names):
        quantity = quantity_of(name)
        if quantity and (quantity not in stated or quantity == "angle") and column not in taken:
            blank = table.is_blank(column)
            found.setdefault(quantity, []).extend([] if blank else [column])
            if blank and (quantity in VALUES or axis_of(name) == "elevation"):
                warn(f"{table.path}: {table.label(column)} is empty, so it is left out.")
    return found


def _with_named_phases(table: TextTable, placed: bool) -> TextTable:
    """An angle after a level of the same name is its phase, as in "b2/a1 (dB), b2/a1 (°)"."""
    names, quantities = list(table.names), [quantity_of(name) for name in table.names]
    placed = placed or quantities[0] in ("angle", "frequency", "state")
    for column in range(2, len(names)) if placed else ():
        if quantities[column - 1 : column + 1] != ["level", "angle"]:
            continue
        text, stem = words(names[column]), stem_of(names[column])
        named_alike = bool(stem) and stem == stem_of(names[column - 1])
        # "Angle" alone may be the probe's, unless there is a new one for each tone.
        swept = len(set(table.columns[0])) == len(table.lines) and table.varies(column)
        bare = not stem and ("angle" not in text or (swept and quantities[0] == "frequency"))
        if named_alike or bare:
            names[column] = f"phase {names[column]}"
    return replace(table, names=names)


def _stated(table: TextTable, text: str) -> Assigned:
    stated: Assigned = {}
    for column, role in stated_roles(table, text, ROLES):
        quantity = ROLES[role].quantity
        if quantity in stated and quantity not in VALUES:
            raise InputError(f"`columns` gives the {quantity} twice. Give it once.")
        stated.setdefault(quantity, []).append(Column(column, role))
    if len(stated.keys() & {"theta", "phi"}) == 1:
        raise InputError("`columns` needs theta_deg and phi_deg together. One alone is angle_deg.")
    return stated


def _plain_cut(table: TextTable, found: Found) -> Assigned:
    """Two columns without telling names can still be nothing but degrees and decibels."""
    filled = [column for column in range(len(table.names)) if not table.is_blank(column)]
    if len(filled) == 2 and found in ({}, {"angle": filled[:1]}):
        angle, level = (table.numbers(column) for column in filled)
        ordered = np.all(np.diff(angle) > 0) or np.all(np.diff(angle) < 0)
        turns = FULL_TURN_RAD < abs(angle).max() <= 360.5
        # Numbers that never reach broadside may as well be a sweep's gigahertz, or a count.
        if ordered and turns and angle.min() <= 0 and level.min() < -1:
            warn(
                f"{table.path} does not name its columns, so they are taken as angle in degrees "
                "and level in dB. If they are not, give `columns`."
            )
            return {"angle": [Column(filled[0], "angle_deg")], "level": [Column(filled[1], "db")]}
    raise unsettled(table, "no header says which column holds the readings")


def _places(table: TextTable, found: Found, stated: Assigned, options: ImportOptions) -> Assigned:
    places = _angles(table, found.get("angle", []), stated, options)
    for quantity, columns in found.items():
        if columns and quantity not in (*VALUES, "angle"):
            places[quantity] = [_column(table, _only(table, quantity, columns), quantity)]
    return places


def _angles(
    table: TextTable, columns: list[int], stated: Assigned, options: ImportOptions
) -> Assigned:
    """One angle, or an angle and an elevation, or theta and phi."""
    columns = _unrepeated(table, columns)
    axes = {axis_of(table.names[c]): c for c in sorted(columns, key=table.varies)}
    if "theta" in stated or not columns:
        return {}
    sphere: dict[str, int] = {axis: axes[axis] for axis in ("theta", "phi") if axis in axes}
    rest = (column for column in columns if column not in sphere.values())
    if "angle" not in stated and len(sphere) == 2 and not any(map(table.varies, rest)):
        return _in_one_unit(table, sphere)
    up = axes.get("elevation") if "elevation" not in stated else None
    others = [column for column in columns if column != up]
    if up is not None and _is_elevation(table, up, others, stated, options):
        if "angle" in stated or not others:
            role = role_of(table.names[up]) or "angle_deg"
            return {"elevation": [Column(up, role)]}
        return _in_one_unit(table, {"angle": _only(table, "angle", others), "elevation": up})
    if "angle" in stated:
        return {}
    angle = _only(table, "angle", columns)
    if angle == up and others:
        raise InputError(
            f"{table.path}: only {table.label(up)} changes. If the probe moved up the array, give "
            f"`cut` elevation. If it moved along an array on its side, give `columns` "
            f"{role_of(table.names[up]) or 'angle_deg'}={up + 1}."
        )
    return {"angle": [_column(table, angle, "angle")]}


def _unrepeated(table: TextTable, columns: list[int]) -> list[int]:
    """Less those that say again what an earlier one says."""
    kinds = {c: (axis_of(table.names[c]), role_of(table.names[c])) for c in columns}
    kept: list[int] = []
    for column in columns:
        alike = (table.columns[c] for c in kept if kinds[c] == kinds[column])
        if not any(list(cells) == list(table.columns[column]) for cells in alike):
            kept.append(column)
    return kept


def _is_elevation(
    table: TextTable, column: int, others: list[int], stated: Assigned, options: ImportOptions
) -> bool:
    """Not if it is the only angle that changes, or a turntable's, which counts from the zenith."""
    name = table.names[column]
    if names_a_unit(name) and not role_of(name):  # a height, in metres
        return False
    if options.cut or (words(name) == "elevation deg" and "_" in name and others):
        return True
    if not table.is_numeric(column) or not (role_of(name) or others):
        return False
    along = others + [angle.number for angle in stated.get("angle", [])]
    size_deg = abs((table.numbers(column) + 180) % 360 - 180)
    swept_alone = table.varies(column) and not any(map(table.varies, along))
    return bool(along and not swept_alone and size_deg.max() <= 90 and size_deg.min() < 90)


def _in_one_unit(table: TextTable, axes: dict[str, int]) -> Assigned:
    """An angle that names no unit has that of the other."""
    named = next(filter(None, (role_of(table.names[column]) for column in axes.values())), None)
    widest = max(axes.values(), key=lambda column: abs(table.numbers(column)).max())
    role = named or _column(table, widest, "angle").role
    return {axis: [Column(c, role_of(table.names[c]) or role)] for axis, c in axes.items()}


def _only(table: TextTable, quantity: str, columns: list[int]) -> int:
    """Of the columns whose names speak of one place, the one that counts."""
    columns = [c for c in columns if words(table.names[c]) == quantity] or columns
    columns = [c for c in _unrepeated(table, columns) if table.varies(c)] or columns[:1]
    if len(columns) > 1:
        labels = " and ".join(table.label(c) for c in columns[:4])
        hold = f"Hold the other with `where` {columns[1] + 1}=VALUE (or LOW..HIGH). "
        cause = f"{labels} may each be the {quantity}"
        raise unsettled(table, cause, hold if quantity == "angle" else "")
    return columns[0]


def _values(
    table: TextTable, quantity: str, columns: list[int], wanted: list[str], has_level: bool
) -> list[int]:
    """Of the columns whose names speak of one part of a reading, one for each chain."""
    chains = [chain_of(table.names[c]) for c in columns]
    if None not in chains and len(set(chains)) == len(columns):
        return [column for _, column in sorted(zip(chains, columns, strict=True))]
    named = [c for parameter in wanted for c in columns if _holds(table.names[c], parameter)]
    if len(columns) > 1 and len(named) == len(wanted):
        return named
    columns = _unrepeated(table, columns)
    if quantity == "level" and not any(parameter_of(table.names[c]) for c in columns):
        columns = [c for c in columns if table.varies(c)] or columns  # the rest are settings
    if len(columns) > 1 and quantity == "phase" and has_level:
        warn(f"{table.path} has several phases, so none is read. Add phase_deg=N to `columns`.")
        return []
    if len(columns) > 1:
        labels = ", ".join(str(column + 1) for column in columns[:20])
        raise unsettled(table, f"columns {labels} may each be the {quantity} part of a reading")
    return columns


def _holds(name: str, parameter: str) -> bool:
    ports = parameter_of(parameter)
    return parameter_of(name) == ports if ports else words(parameter) in words(name)


def _require_parameter(
    table: TextTable, assigned: Assigned, parameter: str | None, stated: bool
) -> None:
    """A column that names its S-parameter is not taken for another, unless it was `stated`."""
    columns = assigned.get("level") or assigned.get("real", [])
    names = [table.names[c.number] for c in columns if parameter_of(table.names[c.number])]
    if not names and len(titled := _titled_parameters(table)) == 1:
        names = titled
    for wanted in parameter.split(",") if parameter and names else ():
        if not any(_holds(name, wanted) for name in names):
            raise InputError(
                f"{table.path}: `parameter` asks for {wanted}, but its readings are "
                f"{', '.join(names)}. Save that trace, or ask for one that it has."
            )
    for name in names if not parameter and not stated else ():
        refuse_reflection(name, table.path)


def _titled_parameters(table: TextTable) -> list[str]:
    """The S-parameters of lines above the table such as "Parameter: S11"."""
    lines = [line for line in table.title.split("\n") if not is_header(table, line)]
    naming = (line for line in lines if re.match(r"(?i)\W*(?:s-?)?(?:param|trace|meas)", line))
    return sorted({name for line in naming for name in re.findall(r"\bS\d\d\b", line.upper())})


def level_role(table: TextTable, column: int) -> str:
    """ "loss_db" or "db", for a column that its header calls a loss. Many such hold S21."""
    losses = table.numbers(column, blank=np.nan)
    if not np.any(losses < 0) or np.any(losses > 0):
        return "loss_db"
    where = f"{table.path}: {table.label(column)}"
    if np.any(losses == 0):
        raise InputError(
            f"{where} is never positive, so it may be a gain or a loss. Say which, with `columns` "
            f"db={column + 1} or loss_db={column + 1}."
        )
    warn(f"{where} is negative throughout, so it is read as a gain. `columns` loss_db undoes that.")
    return "db"


def _column(table: TextTable, column: int, quantity: str) -> Column:
    """The header's unit or the title's, or else the only one in which the numbers make sense."""
    name = table.names[column]
    units = [] if names_a_unit(name) else title_units(table, quantity)
    titled = {role_of(f"{name} {unit}") for unit in units if names_a_unit(unit)} - {None}
    titled = {role for role in titled if role and ROLES[role].quantity == quantity}
    if role := role_of(name) or (titled.pop() if len(titled) == 1 else None):
        return Column(column, level_role(table, column) if role == "loss_db" else role)
    values = table.numbers(column, blank=0)
    turns = quantity in ("angle", "phase")
    if turns and (names_a_unit(name) or any(names_a_unit(u) and not quantity_of(u) for u in units)):
        raise unsettled(table, f"{table.label(column)} is in neither degrees nor radians")
    if turns and abs(values).max() > FULL_TURN_RAD:
        role = "lag_deg" if quantity == "phase" and is_reversed(name) else f"{quantity}_deg"
    elif quantity == "level" and values.min() < -1 and not is_reversed(name):
        role = "db"
    elif quantity == "frequency" and values.max() > LEAST_HERTZ:
        role = "frequency_hz"
    else:
        choices = (f"{r}={column + 1}" for r, known in ROLES.items() if known.quantity == quantity)
        raise InputError(
            f"{table.path}: {table.label(column)} has no unit. Give it with `columns` "
            f"{' or '.join(choices)}."
        )
    warn(f"{table.path}: {table.label(column)} has no unit. By its values it is read as {role}.")
    return Column(column, role)


def unsettled(table: TextTable, cause: str, advice: str = "") -> InputError:
    return InputError(
        f"{table.path}: {cause}. {advice}Say what the columns are with `columns`, in order "
        "(angle_deg,db,phase_deg) or by number or name (angle_deg=2,db=5)."
        f"\nRoles: {', '.join(ROLES)}, skip.\nColumns:{table.listing()}"
    )
