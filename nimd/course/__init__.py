"""The course tools: the checker, the grader and rosters. They need no daemon and no Twisted."""
