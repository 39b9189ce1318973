"""The course tools, which need no daemon and no Twisted. Each stage hands plain data on:

submissions  →  grader (build, `check`)  →  rubric (points)  →  grades (CSV and reports)
"""
