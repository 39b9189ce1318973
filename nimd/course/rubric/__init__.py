"""The rubric: what each cause costs, and the points that are left.

    default.toml, and a teacher's changes  →  rules   →  a Rubric
    a Rubric, and a check's JSON document  →  points  →  the document, with its points

It imports nothing from the checker, so a document can be scored again without another check.
"""
