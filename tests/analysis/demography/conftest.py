import numpy as np
import pytest

import lampdsl
from lampdsl.analysis.demography.batch import Batch
from lampdsl.analysis.demography.growth_rates import growth_rates
from lampdsl.analysis.demography.next_generation import reproduction_numbers


def _asking(find):
    def ask(text, names, **varied):
        given = {name: np.array(values, float) for name, values in varied.items()}
        batch = Batch(lampdsl.loads(text)._program, given, max(map(len, given.values()), default=1))
        return find(batch, names.split())

    return ask


@pytest.fixture(scope="session")
def rates():
    return _asking(growth_rates)


@pytest.fixture(scope="session")
def numbers():
    return _asking(reproduction_numbers)


@pytest.fixture(scope="session")
def refusal():
    """Gives why there is no value, whether that is so for the model or for the member."""

    def why(ask, text, names):
        try:
            answers = ask(text, names)
        except lampdsl.RunError as error:
            return str(error)
        assert np.isnan(answers.values).all()
        return str(answers.faults[0])

    return why
