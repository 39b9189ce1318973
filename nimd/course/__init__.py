"""The course tools, which need no daemon and no Twisted. Each stage hands plain data on:

submissions  →  grader (build, `check`)  →  rubric (points)  →  grades  →  marks  →  gradebook

The grader copies each submission, and has a `worker` build and check it, in a `sandbox` or not.
`grades` writes the reports and the `sheet`, grades.csv. `marks` gives its rows to the people on a
`roster`, by what `matching` finds.
"""
