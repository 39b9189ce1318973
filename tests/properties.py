import inspect

from hypothesis import given


def for_all(**strategies):
    """`given`, for a test that is also parametrised.

    pytest-twisted wraps a Hypothesis test again for each parameter, and the second wrapping fails.
    """

    def decorate(test):
        def run(**parameters):
            @given(**strategies)
            def example(**drawn):
                test(**parameters, **drawn)

            example()

        others = [
            p for p in inspect.signature(test).parameters.values() if p.name not in strategies
        ]
        run.__signature__ = inspect.Signature(others)
        return run

    return decorate
