"""One call of `sheet-run`: its files, its checks, and then the run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sheettools import report
from sheettools.errors import BadInput
from sheettools.evolve.planning.footprint import footprint
from sheettools.evolve.planning.plan import Plan, as_typed, make_plan
from sheettools.evolve.run import Run
from sheettools.evolve.saving.stopping import Watch, checkpoint_path
from sheettools.evolve.saving.tracking import Tracker, Tracking
from sheettools.evolve.settings import TIMES, flag
from sheettools.files.kinds.checkpoint import part_path
from sheettools.files.product import Destination
from sheettools.files.set_writer import ID_BYTES
from sheettools.files.sets import Mark, mark_at
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory


@dataclass(frozen=True)
class Job:
    source: str | None
    output: str | None
    overrides: Overrides
    given: Mapping[str, Any]  # the settings that the user chose
    watch: Watch
    resume: bool = False
    files: int | None = None  # of each snapshot and checkpoint
    tracker: Callable[[Sequence[float]], Tracker] | None = None  # for the times of --track

    def run(self) -> None:
        files = self._settled_files()
        last = Destination(self.output, inputs=[self.source], files=files)
        path = checkpoint_path(self.output)
        if path is None:
            needs = {"--resume": self.resume, **{flag(n): self.given.get(n) for n in TIMES}}
            needs |= {"--checkpoint-every": self.watch.every, "--time-limit": self.watch.time_limit}
            for name in (name for name, asked in needs.items() if asked):
                raise BadInput(f"{name} needs -o FILE, beside which its files are kept")
        else:
            Destination(str(path), inputs=[self.source])  # also clears what a killed writer left
            if files > 1:  # the longest name
                Destination(str(part_path(path, Mark("0" * 2 * ID_BYTES, files - 1, files))))
        with open_snapshot(self.source, self.overrides) as snapshot:
            if path:
                self.watch.catch_signals()
            plan = make_plan(snapshot, self.given, path, self.resume)
            box = snapshot.header.box
            _require_room(plan, box)
            outputs = self._earlier_outputs(plan, files) | {plan.settings.until: last}
            tracking = None
            if self.tracker and last.path and (times := plan.settings.track):
                tracking = Tracking.beside(last.path, self.tracker(times), times, self.source)
            snapshot.parts.refuse_as_outputs()
            report.note(_summary(plan, box) + f" --files {files}" * (files > 1))
            run = Run(snapshot, plan, path, tracking)
        if plan.progress:
            report.note(f"resuming from {path} at a = {run.integrator.now:.4f}")
        run.evolve(outputs, self.watch)

    def rehearse(self, parts: int | None) -> Iterator[str]:
        """The settings, as the lines of a --config file, and the run's needs on `parts` ranks."""
        parts = parts or ranks.size()
        with open_snapshot(self.source, self.overrides) as snapshot:
            plan = make_plan(snapshot, self.given, checkpoint_path(self.output), self.resume)
            box = snapshot.header.box
        need = footprint(plan.settings, plan.n, box, parts, plan.levels)
        lines = [f"# {_size(plan, box).replace('³', '^3')}, on {parts} rank{'s' * (parts > 1)}"]
        lines += [f"# memory: {report.size(need.memory)} a rank"]
        for name, sent in (("mesh", need.mesh_traffic), ("tree", need.tree_traffic)):
            lines += [f"# {name} traffic: {report.size(sent)} a rank and step"] * (sent > 0)
        for name, value in plan.settings.recorded().items():
            text = list(value) if isinstance(value, tuple) else value
            lines += [f"{flag(name)[2:]} = {as_typed(value) if value is True else repr(text)}"]
        if (files := self._settled_files()) > 1:
            lines += [f"files = {files}"]
        yield from lines
        if parts == ranks.size():
            _require_room(plan, box)

    def _settled_files(self) -> int:
        """A resumed run keeps the checkpoint's number, unless another is given."""
        path = checkpoint_path(self.output)
        if self.files or not (path and self.resume):
            return self.files or 1
        mark = ranks.on_first(lambda: mark_at(path))
        return mark.parts if mark else 1

    def _earlier_outputs(self, plan: Plan, files: int) -> dict[float, Destination]:
        """Those that are still to be written."""
        last, times = Path(self.output or ""), plan.settings.snapshots
        names = {a: str(last.with_name(f"{last.stem}_a{a:.4f}{last.suffix}")) for a in times}
        if len(set(names.values())) < len(names):
            raise BadInput(
                "--snapshots must differ in their first four decimals, which name the files"
            )
        passed = plan.progress.moment.start if plan.progress else 0.0
        due = (a for a in times if a > passed)
        return {a: Destination(names[a], inputs=[self.source], files=files) for a in due}


def _require_room(plan: Plan, box: float) -> None:
    need = footprint(plan.settings, plan.n, box, ranks.size(), plan.levels).memory
    require_memory(need, f"a run of {plan.n}³ with --mesh {plan.settings.mesh}")


def _size(plan: Plan, box: float) -> str:
    size = f"{plan.n}³ in {box:g} Mpc/h"
    if not plan.levels:
        return size
    fine, *coarse = (level.count for level in plan.levels)
    return f"a zoom of {fine} fine and {sum(coarse)} coarse particles, at an effective {size}"


def _summary(plan: Plan, box: float) -> str:
    chosen = (f"{flag(name)} {as_typed(value)}" for name, value in plan.settings.recorded().items())
    return f"{_size(plan, box)}, {' '.join(chosen)}"
