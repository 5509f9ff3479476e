"""The state machine that Hypothesis runs."""

from random import Random

from hypothesis import HealthCheck, Phase, note, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.simulation.tariffs import SETTINGS
from tests.simulation.world import World

STEPS_IN_A_RUN = 60


def simulate(stage, setting, tally, *, runs, from_seed):
    """Take `runs` new tenants through random steps. A failure lists the steps that led to it."""

    class Machine(RuleBasedStateMachine):
        # One seed chooses a whole run. Were each choice drawn, Hypothesis would vary a few of
        # them and repeat the rest, and most of its runs would switch off a rule that others need.
        @initialize(run=st.integers(0, 2**64))
        def open(self, run):
            random = Random(f"{setting} {from_seed} {run}")
            self.world = World(stage, SETTINGS[setting], random, tally)
            stage.run(self.world.open())

        @rule()
        def step(self):
            try:
                stage.run(self.world.step())
                if len(self.world.history) == STEPS_IN_A_RUN:
                    stage.run(self.world.close())
            except Exception:
                note("\n".join([f"Seed {from_seed}, {setting}:", *self.world.history]))
                raise

    options = settings(
        max_examples=runs,
        stateful_step_count=STEPS_IN_A_RUN + 1,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(
        seed(from_seed)(Machine), settings=options, _min_steps=STEPS_IN_A_RUN + 1
    )
