"""A short run of each promise. `make soak` runs them for longer."""

from itertools import cycle

import pytest

from tests.promises.catalogue import PROMISES
from tests.promises.policies import PRESETS
from tests.promises.trial import Tally, Trial
from tests.simulation.stage import staged

MOST_SEEDS = 6


@pytest.fixture(scope="module")
def stage(postgresql):
    with staged(postgresql) as opened:
        yield opened


@pytest.mark.parametrize("name", PROMISES)
@pytest.mark.heavy
def test_the_promise_is_kept_in_histories_that_put_it_to_the_test(stage, name):
    """Every preset has a history, and more follow until each situation has come up."""
    promise, tally = PROMISES[name], Tally()
    trials = [(seed, preset) for seed in range(1, MOST_SEEDS + 1) for preset in PRESETS]
    for tried, (seed, preset) in enumerate(trials, 1):
        stage.run(Trial(stage, promise, preset, seed, tally).run())
        missed = [situation for situation in promise.REACHES if not tally.reached[name, situation]]
        if tried >= len(PRESETS) and not missed:
            break
    assert missed == []


@pytest.mark.parametrize(("name", "preset"), list(zip(PROMISES, cycle(PRESETS))))
def test_the_promise_is_kept_in_one_history(stage, name, preset):
    tally = Tally()
    stage.run(Trial(stage, PROMISES[name], preset, MOST_SEEDS + 1, tally).run())
    assert tally.steps[name, preset] > 0
