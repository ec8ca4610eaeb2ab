"""A fixed template from frames in files."""

from dataclasses import replace
from pathlib import Path

from bamstream.calibration import Template
from bamstream.pipeline import Pipeline
from bamstream.programs.job import Job
from bamstream.storage.atomic import refuse_overwrite
from bamstream.storage.calibration import load_calibration, save_template

_ALL_FRAMES = 10**9


def make_template(job: Job, output: Path) -> tuple[Template, list[str]]:
    """Average every chosen frame, shift removed, and save the result. Also returns warnings."""
    unfixed = load_calibration(replace(job.calibration, template=None))
    pipeline, notes = Pipeline(replace(job.settings, window=_ALL_FRAMES), unfixed), []
    with job.open() as source:
        refuse_overwrite([output], [*source.files, job.calibration.flat_field])
        for block in source.blocks():
            results = pipeline.process(block.data, seq=block.seq, time=block.time)
            notes += [
                f"Frame {alarm.seq}: {alarm.message}. The template is of the state after that."
                for alarm in results.alarms
                if (alarm.name, alarm.state) == ("chi2", "raised")
            ]
    template = pipeline.template()
    save_template(template, output)
    return template, [*source.notes, *notes]
