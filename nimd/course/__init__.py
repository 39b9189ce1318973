"""The course tools, which need no daemon and no Twisted. Each stage hands plain data on:

submissions  →  grading (build, `check`, points)  →  grades (the CSV file and the reports)
"""
