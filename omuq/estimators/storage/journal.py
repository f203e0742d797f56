"""The design cache in a store: every question that a study asked, in order, with its answer.

A script that starts again asks the same questions, and gets the answers in the order it had them.
The latest estimate of each design would not do, for it would send a driver down another path. So a
question is filed under the one before it. Where a script asks something new, it is given the
designs that the store has at that moment, and the question keeps that *horizon* for later replays.
"""

import hashlib
import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...models.failures import SampleError
from ...models.simulator import Simulator
from ...models.store.encoding import design_text, from_json, setting_text, to_json
from ...models.store.file import StoreFile
from ..core.additions import Addition, Round
from ..portable import portable
from ..results.result import Result
from .cache import Entry, JournalCursor, StudyCache
from .records import entry_record, failure_records, read_entry, read_failures, read_result

REPLAYED = " (This is replayed from the store. To try it again, see omuq.Store.discard_failures.)"

#: A design, the factor on the tolerances, and whether the samples are fresh.
Asked = tuple[dict[str, Any], float, bool]


def read_state(file: StoreFile, answer: int) -> dict[str, Any] | None:
    """The state in a row of the table of answers, or None if the row has been discarded."""
    for state, checksum in file.read("SELECT state, checksum FROM answers WHERE id = ?", answer):
        if not isinstance(state, str) or zlib.crc32(state.encode()) != checksum:
            raise file.corrupt(f"answer {answer} fails its checksum")
        return from_json(state)
    return None


class Journal:
    """Keeps one study's part of the design cache in the simulator's store."""

    def __init__(
        self, simulator: Simulator, study_cache: StudyCache, sampler: str, entropy: int
    ) -> None:
        assert simulator.stored is not None
        self._simulator, self._study_cache, self._entropy = simulator, study_cache, entropy
        self._stored, self._file = simulator.stored, simulator.stored.file
        if study_cache.cursor is None:
            nominal = setting_text(simulator.nominal_values())
            space = f"{portable(simulator.space.fingerprint())} {nominal}"
            description = {
                "models": self._stored.models,
                "costs": [model.cost for model in simulator.models[1:]],
                "distributions": hashlib.sha256(space.encode()).hexdigest(),
                "sampler": sampler,
                "on_failure": portable(simulator.policy.key),
                "entropy": str(entropy),
            }
            row = self._file.add("studies", {"description": to_json(description)})
            study_cache.cursor = JournalCursor(row)
        self._cursor = study_cache.cursor

    def ask(
        self, design: Mapping[str, Any], question: Hashable, factor: float, fresh: bool
    ) -> Entry | None:
        """File a question. If it has been answered, charge that answer and give its entry.

        Raises the SampleError that it ended in, if the study went on after that.
        """
        simulator, file, mark = self._simulator, self._file, self._cursor
        simulator.check_store()
        # A user's own statistic or estimator may have changed, so only its runs are replayed.
        self._lasting = isinstance(question, str)
        request = question if self._lasting else None, factor, fresh
        place = {"study": mark.study, "previous": mark.question}
        horizon = mark.horizon
        if self._lasting and (not mark.question or self._has_follower()):
            horizon = file.value("SELECT coalesce(max(id), 0) FROM answers")
        asked = {
            "design": self._stored.design(design),
            "request": to_json([*request, self._entropy]),
        }
        mark.question = file.add("questions", place | asked, horizon=horizon)
        self._look_up_to(file.value("SELECT horizon FROM questions WHERE id = ?", mark.question))
        self._runs, self._failures = list(simulator.runs), len(simulator.failures)
        self._surcharges = dict(simulator.surcharges)

        sql = "SELECT id, stopped FROM answers WHERE question = ? AND coalesce(timeout >= ?, 1)"
        answers = file.read(sql, mark.question, self._stored.timeout)
        answer, stopped = answers[0] if answers else (0, False)
        self._stored.is_retry = stopped and not self._has_follower()
        state = read_state(file, answer) if self._lasting and not self._stored.is_retry else None
        return self._replay(answer, state) if state else None

    def answer(self, outcome: Entry | SampleError) -> None:
        """File what the question came to."""
        simulator = self._simulator
        failures, question = simulator.failures[self._failures :], self._cursor.question
        if isinstance(outcome, Entry) and not self._lasting:
            outcome.layout = []
            self._file.write(("DELETE FROM answers WHERE question = ?", [[question]]))
            self._file.flush()
            return
        state: dict[str, Any] = {
            "runs": [now - then for now, then in zip(simulator.runs, self._runs, strict=True)],
            "surcharges": simulator.surcharges_since(self._surcharges),
            "new_failures": len(failures),
            "costs": simulator.costs,
            "shapes": simulator.seen_shapes,
            "visits": self._study_cache.visits,
        }
        if isinstance(outcome, Entry):
            outcome.layout = [(group.stream, group.sources) for group in outcome.groups]
            state["entry"], kinds = entry_record(outcome), outcome.failure_kinds
        else:
            state |= {"error": str(outcome), "failures": failure_records(failures)}
            kinds = tuple(failure.kind for failure in failures)
        text, timeout = to_json(state), self._stored.timeout if "timeout" in kinds else None
        row = question, "error" in state, bool(kinds), timeout, zlib.crc32(text.encode()), text
        self._file.write(("INSERT OR REPLACE INTO answers VALUES (NULL, ?, ?, ?, ?, ?, ?)", [row]))
        self._file.flush()
        if isinstance(outcome, Entry):
            outcome.row = self._file.find("answers", {"question": question}) or 0

    def path_to_check(self, check: Result, question: Hashable) -> list[Asked]:
        """The answered questions that lead from here to this fresh estimate, if any do."""
        rows = self._file.read(
            """SELECT questions.id, answers.id, previous, inputs, request FROM questions
            JOIN answers ON question = questions.id JOIN designs ON designs.id = design
            WHERE study = ? AND coalesce(timeout >= ?, 1) ORDER BY questions.id""",
            self._cursor.study,
            self._stored.timeout,
        )
        links: dict[int, tuple[int, Asked] | None] = {self._cursor.question: None}
        end, wanted = self._cursor.question, design_text(check.design)
        for row, answer, previous, inputs, request in rows if isinstance(question, str) else ():
            text, factor, fresh, entropy = from_json(request)
            if previous in links and (text, entropy) == (question, self._entropy):
                links[row] = previous, (from_json(inputs), factor, fresh)
                if fresh and inputs == wanted and self._gave(answer, check):
                    end = row
        path = []
        while link := links[end]:
            end, asked = link
            path.append(asked)
        return path[::-1]

    def load(self, entry: Entry) -> None:
        """Read the estimates of a design that is known only by its row."""
        if entry.answer is None and (state := read_state(self._file, entry.row)):
            self._simulator.adopt(state["shapes"], state["costs"])
            read_entry(state["entry"], entry)
            # Another path numbered these samples, and those of the designs that it rests on.
            self._study_cache.visits = max(self._study_cache.visits, entry.seed[-1] + 1)

    def load_runs(self, entry: Entry) -> None:
        """Read the runs of an entry that has none in memory, if they are all still stored."""
        if entry.layout and not entry.groups:
            together = Round([Addition(stream, 0, sources) for stream, sources in entry.layout])
            orders = together.orders(self._simulator.space, [entry.design, entry.neighbour])
            if batches := self._simulator.recall(orders):
                entry.groups = together.groups(batches)

    def _gave(self, answer: int, result: Result) -> bool:
        entry = (read_state(self._file, answer) or {}).get("entry")
        own = read_result(entry["result"]) if entry else None
        return own is not None and all(np.array_equal(own[k].value, result[k].value) for k in own)

    def _has_follower(self) -> bool:
        """Whether any script has asked a question after the present one."""
        place = {"study": self._cursor.study, "previous": self._cursor.question}
        return self._file.find("questions", place) is not None

    def _look_up_to(self, horizon: int) -> None:
        """Put in the cache the designs that were estimated by then, on any path."""
        mark = self._cursor
        if horizon <= mark.horizon:
            return
        rows = self._file.read(
            """SELECT answers.id, designs.inputs FROM answers
            JOIN questions ON questions.id = question JOIN designs ON designs.id = design
            WHERE answers.id > ? AND answers.id <= ? AND study = ? AND NOT stopped
            AND coalesce(timeout >= ?, 1) ORDER BY answers.id""",
            mark.horizon,
            horizon,
            mark.study,
            self._stored.timeout,
        )
        for row, text in rows:
            known = self._study_cache.find(design := from_json(text))
            if known is None or 0 < known.row < row:
                self._study_cache.keep(Entry(design, (self._entropy, -1), row=row))
        mark.horizon = horizon

    def _replay(self, row: int, state: dict[str, Any]) -> Entry:
        simulator = self._simulator
        simulator.adopt(state["shapes"], state["costs"])
        simulator.runs = [had + new for had, new in zip(simulator.runs, state["runs"], strict=True)]
        for label, cost in state.get("surcharges", {}).items():
            simulator.surcharge(label, cost)
        self._study_cache.visits = state["visits"]
        if "error" in state:
            simulator.failures += read_failures(state["failures"])
            raise SampleError(state["error"] + REPLAYED, simulator.failures[-1])
        entry = Entry({}, (), row=row)
        read_entry(state["entry"], entry)
        simulator.failures += entry.failures[len(entry.failures) - state["new_failures"] :]
        return entry
