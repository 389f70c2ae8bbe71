"""What the parts of the quality benchmark read and print."""

import csv


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def table(head, rows):
    print()
    for row in (head, ["---"] * len(head), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def check(claim, holds):
    print(f"- {'ok' if holds else 'FAILED'}: {claim}")
    return holds
