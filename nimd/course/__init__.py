"""The course tools, which need no daemon and no Twisted. Each stage hands plain data on:

submissions  →  grader (build, `check`)  →  rubric (points)  →  grades (CSV and reports)

The grader copies each submission, and has a `worker` build and check it, in a `sandbox` or not.
"""
