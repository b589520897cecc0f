"""What a report says, for the terminal and the page alike."""

from dataclasses import dataclass
from functools import cached_property

from tabmgp.evaluation import verdict
from tabmgp.report import frames, summaries
from tabmgp.report.gather import Outcome, showing
from tabmgp.report.table import Table
from tabmgp.rules.pfn.checkpoints import FALLBACK, MODELS
from tabmgp.study.manifest import Manifest

FEW_CELLS = 3  # up to this many get their posteriors and verdicts spelt out


@dataclass
class Report:
    manifest: Manifest
    outcomes: list[Outcome]
    damaged: list[str]

    @property
    def failed(self) -> int:
        return sum(len(outcome.failures) for outcome in self.outcomes)

    @property
    def missing(self) -> int:
        return sum(outcome.missing for outcome in self.outcomes)

    @property
    def warnings(self) -> list[str]:
        """What no reader of any table may miss."""
        lines = [notice for notice in self._notices if notice.startswith(FALLBACK)]
        if self.manifest.departures:
            lines.append(f"Not the paper's settings: {' '.join(self.manifest.departures)}.")
        if self.failed or self.missing:
            lines.append(
                f"INCOMPLETE: {self.failed} failed and {self.missing} missing. To finish, run: "
                f"{self.manifest.command}"
            )
        return lines

    @property
    def _notices(self) -> list[str]:
        return list(dict.fromkeys(n for entry in self.manifest.entries for n in entry.notices))

    @property
    def notices(self) -> list[str]:
        return [notice for notice in self._notices if notice not in self.warnings]

    @property
    def settings(self) -> dict[str, str]:
        entries = [entry for entry in self.manifest.entries if not entry.skipped]
        rolled = [entry.config["rollout"] for entry in entries if entry.config["rollout"]["steps"]]
        values = {
            "Model": [
                f"{MODELS.get(e.model, e.model)}"
                + f" (SHA-256 {e.checkpoint})" * bool(e.checkpoint)
                for e in entries
                if e.model != "none"
            ],
            **{key.capitalize(): [e.config[key] for e in entries] for key in ("seed", "level")},
            **{
                key.capitalize(): [r[key] for r in rolled if r.get(key) is not None]
                for key in ("draws", "steps", "passes", "refresh", "tail")
            },
        }
        return {
            term: ", ".join(map(str, dict.fromkeys(found)))
            for term, found in values.items()
            if found
        }

    @property
    def problems(self) -> list[str]:
        lines = list(self.damaged)
        for outcome in self.outcomes:
            by_cause: dict[str, list[str]] = {}
            for rep, cause in outcome.failures.items():
                by_cause.setdefault(cause, []).append(str(rep))
            lines += [
                f"{outcome.name}: repetition {', '.join(r)} failed: {c}"
                for c, r in by_cause.items()
            ]
            if outcome.missing:
                lines.append(
                    f"{outcome.name}: {outcome.missing} of {len(outcome.entry.keys)} missing"
                )
            if outcome.entry.skipped:
                lines.append(f"{outcome.name}: skipped: {outcome.entry.skipped}")
        return lines

    @property
    def summaries(self) -> list[tuple[Table, list[str]]]:
        done = [outcome for outcome in self.outcomes if outcome.done]
        return [(summaries.summary(o), o.verdict) for o in done] if len(done) <= FEW_CELLS else []

    @property
    def overview(self) -> Table:
        table = summaries.overview(self.outcomes)
        raised = {name for outcome in self.outcomes for name in outcome.alarms}
        table.notes = [
            f"{name}: {advice}" for name, advice in verdict.ALARMS.items() if name in raised
        ]
        return table

    @cached_property
    def fidelity(self) -> Table | None:
        frame = frames.against_exact(showing(self.outcomes, "fidelity"))
        return summaries.of_fidelity(frame) if len(frame) else None
