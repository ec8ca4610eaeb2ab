"""A fixed template from frames in files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bamstream.calibration import Template
from bamstream.pipeline import Pipeline
from bamstream.settings import CalibrationFiles, Layout, Settings
from bamstream.storage.atomic import refuse_overwrite
from bamstream.storage.calibration import load_calibration, save_template
from bamstream.storage.frames import open_frames

_ALL_FRAMES = 10**9


def make_template(
    inputs: Sequence[Path],
    output: Path,
    settings: Settings,
    calibration: CalibrationFiles,
    layout: Layout,
) -> tuple[Template, list[str]]:
    """Average every chosen frame, shift removed, and save the result. Also returns warnings."""
    unfixed = load_calibration(replace(calibration, template=None))
    pipeline, notes = Pipeline(replace(settings, window=_ALL_FRAMES), unfixed), []
    with open_frames(inputs, layout) as source:
        refuse_overwrite([output], [*source.files, calibration.flat_field])
        for block in source.blocks():
            results = pipeline.process(block.data, seq=block.seq, time=block.time)
            notes += [
                f"Frame {alarm.seq}: {alarm.message}. The template is of the state after that."
                for alarm in results.alarms
                if (alarm.name, alarm.state) == ("chi2", "raised")
            ]
    template = pipeline.template()
    save_template(template, output)
    return template, notes
