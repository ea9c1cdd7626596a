"""Shorthand for a user's constraints."""


def constrained(case, *constraints):
    """Each is a dict of its columns, with `terms` as (quantity, name, coefficient)."""
    rows = [{"name": f"c{k}"} | one for k, one in enumerate(constraints)]
    terms = [
        {"constraint": row["name"], "quantity": quantity, "name": name, "coefficient": factor}
        for row in rows
        for quantity, name, factor in row.pop("terms")
    ]
    return case.replace(constraints=rows, constraint_terms=terms)
