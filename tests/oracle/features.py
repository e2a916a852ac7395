"""The register of what a generated problem may have."""

CHANCES = {}


class Stage(list):
    """Features that are applied in the order in which they are defined.

    A feature is a function of the problem and a random generator. It returns False if it does not fit the problem.
    """

    def __init__(self, chances=CHANCES):
        """`chances` is the register that takes each feature's chance: by default, that of the sizing problems."""
        super().__init__()
        self.chances = chances

    def feature(self, chance, name=None):
        def register(function):
            self.chances[name or function.__name__] = chance
            self.append((name or function.__name__, function))
            return function

        return register

    def apply(self, wanted, problem, *arguments):
        for name, function in self:
            if name in wanted and function(problem, *arguments) is not False:
                problem.features.add(name)


def between(rng, low, high, digits=2):
    return round(rng.uniform(low, high), digits)


def some(rng, items, most=2):
    return rng.sample(items, rng.randint(1, min(most, len(items))))
