"""The column tables of docs/formats.md, made from the schema. Run this module to print them."""

from stochcgen.case.reading.sheet import cell_text
from stochcgen.case.schema import TABLES


def format_tables():
    lines = []
    for name, columns in TABLES.items():
        lines += [f"### {name}.csv", "", "| column | default | meaning |", "|---|---|---|"]
        for column in columns:
            default = "required" if column.required else cell_text(column.default).replace("inf", "no limit")
            lines.append(f"| `{column.name}` | {default} | {column.meaning} |")
        lines.append("")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(format_tables(), end="")  # noqa: T201
