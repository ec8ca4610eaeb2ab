"""Files through the pipeline: read, compute and write, each a block behind the one before."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np

from bamstream.messages import RESULT_COLUMNS, FrameBlock, Results
from bamstream.pipeline import Pipeline, second_process
from bamstream.programs.job import Job
from bamstream.programs.process.summary import Summary
from bamstream.storage.atomic import refuse_overwrite
from bamstream.storage.calibration import load_calibration
from bamstream.storage.tables import check_output, open_alarms, open_results

# Writing costs some hundred microseconds a call, whatever the number of rows.
_WRITE_ROWS = 4096


def process_files(job: Job, output: Path | None, alarms: Path | None) -> Summary:
    """Measure every frame of the inputs. The outputs appear only once all of them are done."""
    outputs = [output, alarms]
    refuse_overwrite(outputs, job.files())
    for path in filter(None, outputs):
        check_output(path)
    stored = job.values()
    with ExitStack() as stack:
        source = stack.enter_context(job.open())
        refuse_overwrite(outputs, source.files)
        alarm_table = stack.enter_context(open_alarms(alarms, stored)) if alarms else None
        result_table = (
            stack.enter_context(open_results(output, stored, source.count)) if output else None
        )
        pipeline = Pipeline(job.settings, load_calibration(job.calibration))
        summary = Summary(job, source.notes)

        def write(batch: list[Results]) -> None:
            parts = [results.columns() for results in batch]
            columns = {name: np.concatenate([p[name] for p in parts]) for name in RESULT_COLUMNS}
            changes = [alarm for results in batch for alarm in results.alarms]
            summary.add(columns, changes)
            if result_table:
                result_table.write(columns)
            if alarm_table:
                alarm_table.write(changes)

        with second_process(), _progress(source.count) as advance, ThreadPoolExecutor(2) as threads:
            blocks = _read_ahead(threads, source.blocks())
            # Only a recording can change its shape. As in `serve`, that starts afresh.
            for shape, run in groupby(blocks, lambda block: block.data.shape[1:]):
                summary.begin(shape)
                pipeline = pipeline.for_shape(shape)
                _write_behind(threads, _measure(pipeline, run, advance), write)
                summary.note(pipeline.notes())
    return summary


def _measure(
    pipeline: Pipeline, blocks: Iterable[FrameBlock], advance: Callable[[int], None]
) -> Iterator[list[Results]]:
    """The results, gathered into batches that are worth a write."""
    batch, rows = [], 0
    for block in blocks:
        batch.append(
            pipeline.process(
                block.data,
                seq=block.seq,
                time=block.time,
                stream=block.stream,
                replayed=block.replayed,
            )
        )
        advance(len(block.seq))
        if (rows := rows + len(block.seq)) >= _WRITE_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _read_ahead(threads: ThreadPoolExecutor, blocks: Iterator[FrameBlock]) -> Iterator[FrameBlock]:
    coming = threads.submit(next, blocks, None)
    while (block := coming.result()) is not None:
        coming = threads.submit(next, blocks, None)
        yield block


def _write_behind(
    threads: ThreadPoolExecutor,
    batches: Iterable[list[Results]],
    write: Callable[[list[Results]], None],
) -> None:
    writing: Future[None] | None = None
    for batch in batches:
        if writing:
            writing.result()
        writing = threads.submit(write, batch)
    if writing:
        writing.result()


@contextmanager
def _progress(total: int | None) -> Iterator[Callable[[int], None]]:
    """A function to call with each count of frames done. It draws a bar, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "{task.description}",
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda count: bar.update(task, advance=count, description="frames")
