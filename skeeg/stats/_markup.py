"""Write a table of text as Markdown or LaTeX, in which no name can turn into markup."""

import re

import pandas as pd

_LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    # After a line break or a rule, LaTeX would read these as its options.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)
# An underscore inside a word is plain text in Markdown, and stays readable.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])")


def to_markdown(table: pd.DataFrame) -> str:
    """A pipe table, padded so that it also reads well unrendered."""
    header, *body = _rows(table)
    rows = [[_MARKDOWN.sub(r"\\\g<0>", text) for text in header]]
    # Stars that follow a digit and end a cell cannot open emphasis.
    rows += [[_MARKDOWN.sub(r"\\\g<0>", name), *cells] for name, *cells in body]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def to_latex(table: pd.DataFrame) -> str:
    """A tabular in the style of booktabs."""
    header, *body = _rows(table)
    rows = [[text.translate(_LATEX) for text in header]]
    rows += [[name.translate(_LATEX), *map(_latex_cell, cells)] for name, *cells in body]
    first, *others = (" & ".join(row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{{'l' * len(header)}}}"
    return "\n".join(
        [opening, r"\toprule", first, r"\midrule", *others, r"\bottomrule", r"\end{tabular}"]
    )


def _latex_cell(cell: str) -> str:
    return re.sub(r"\*+$", r"$^{\g<0>}$", cell).replace("±", r"$\pm$")


def _rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [[table.index.name, *table.columns], *table.itertuples()]
    return [[" ".join(str(text).split()) for text in row] for row in rows]
