"""Playing one recording through the service, as a camera would."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import Recording
from sorter.replaying.files import replay_files, write_overview
from sorter.replaying.outcome.witness import Witness
from sorter.replaying.rerun import Rerun
from sorter.replaying.wishes import Wishes
from sorter.settings.recipes import for_recipe
from sorter.settings.schema import LineSettings
from sorter.sorting.decider import Decider
from sorter.stream.acquisition import Acquisition
from sorter.stream.outputs import Outputs
from sorter.stream.run import Run
from sorter.wire.actuator_link import ActuatorLink
from sorter.wire.publisher import Publisher
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.envi.sidecars import read_timing
from sorter_drivers.lines import now_us
from sorter_drivers.playback import Playback
from sorter_drivers.simulator.belt import SimulatedBelt


@dataclass
class Player:
    """Plays one run after another. Leaving it sends the last status."""

    wishes: Wishes
    rate: float | None
    passes: int
    wait_subscribers: int
    progress: Progress
    object_map: bool = False
    publisher: Publisher | None = None
    actuator: ActuatorLink | None = None
    run: Run | None = None

    @property
    def settings(self) -> LineSettings | None:
        return self.wishes.settings

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.run:
            self.run.status.announce_end(error, "finished")

    def play(self, recording: Recording, folder: Path | None, truth: Mask | None) -> dict[str, Any]:
        rerun = Rerun(recording, self.wishes, enabled=self.passes == 1)
        setup, settings = rerun.first_setup(), rerun.settings(actuated=bool(self.actuator))
        has_belt = bool(self.settings and self.settings.belt)
        steady = isinstance(recording.store, SimulatedBelt) or has_belt
        source = Playback(recording.store, self.rate, self.passes, rerun.timing, steady)
        if settings.belt and not (self.rate and has_belt):  # a recorded belt keeps its own pace
            rerun.keep_time(settings)
            ejectors = (for_recipe(settings, name).ejector for name in self.wishes.models or [None])
            waits = any(e and (e.prefer == "yield" or e.mode == "patches") for e in ejectors)
            rerun.singly = bool(truth or waits)
        self.progress("Compiling", 0, 0)
        cuts = (source.live or bool(truth)) and not rerun.start
        with ExitStack() as stack:
            wakers = [self.actuator.fileno()] if self.actuator else []
            acquisition = stack.enter_context(Acquisition(source, wakers=wakers))
            acquisition.warm_up()
            decider = Decider(setup, settings, source.format, rerun.timeline or now_us, cuts=cuts)
            if self.publisher and not self.run:
                self.publisher.await_subscribers(self.wait_subscribers)
            files = None
            if folder:
                writing = replay_files(folder, setup.model, recording, object_map=self.object_map)
                files = stack.enter_context(writing)
            outputs = Outputs(self.publisher, self.actuator, files)
            facts = {"recording": recording.name, "simulated": recording.simulated}
            if rerun.start and rerun.start.name:
                facts["name"] = rerun.start.name
            self.run = run = Run(acquisition, decider, settings, outputs, facts, rerun)
            witness = Witness(decider) if truth else None
            if self.actuator:
                self.progress("Waiting for the actuator", 0, 0)
                run.await_actuator()
            task = f"Sorting {recording.name}"
            run.sort(lambda: self.progress(task, run.tally.lines, source.lines))
        summary = run.status.summary()
        if witness and len(witness.recipes) > 1:
            raise SorterError("the run changed its recipe; name one for --truth, with --recipe")

        def conclude() -> None:
            if truth and witness:
                self._score(summary, witness, decider, truth, rerun.timing, folder)
            if folder and files:
                self.progress("Drawing the preview", 0, 0)
                voted = setup.model.foreground.kind != "none"
                write_overview(folder, recording, rerun.timing, files, summary, voted=voted)

        with ThreadPoolExecutor(1) as pool:
            concluding = pool.submit(conclude)
            if folder or truth:
                run.wait_until(concluding.done)
        concluding.result()
        return summary

    def _score(
        self,
        summary: dict[str, Any],
        witness: Witness,
        decider: Decider,
        truth: Mask,
        timing: Path | None,
        folder: Path | None,
    ) -> None:
        from sorter.replaying.outcome.scoring import Outcome

        assert self.settings
        assert decider.planner
        belt, ejector, rows = self.settings.belt, decider.planner.ejector, len(truth.labels)
        assert belt
        self.progress("Working out the outcome", 0, 0)
        lines = (
            [stamp.line for stamp in islice(read_timing(timing), rows)] if timing else range(rows)
        )
        outcome = Outcome(witness, decider, belt, ejector, truth, np.array(lines))
        summary |= outcome.to_dict()
        if folder and not ejector.by_lines:
            outcome.write_trade_off(
                folder, summary["recording"] + " (simulated)" * summary["simulated"]
            )
