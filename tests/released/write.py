"""Write `files/` with the first release, commit 6745feb. They are kept as they are.

RELEASE/.venv/bin/python tests/released/write.py
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from bamstream.pipeline.saving import FORMAT_VERSION  # No later release has this module.
from cases import CASES, EVERY, FILES, STATES, run_of

from bamstream import Calibration, Pipeline, Publisher, SmoothModel, Subscriber, save_template
from bamstream.messages import MEASURES

SERVED, ACKNOWLEDGED_AT, CHECKPOINT_AT = 138, 128, 100
SOURCE, PUBLISH, CONTROL = (f"tcp://127.0.0.1:{port}" for port in (45_611, 45_612, 45_613))


def line(module, *arguments):
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def write_with_the_commands(work):
    def run(*arguments):
        subprocess.run(line(*arguments), check=True, cwd=work)

    run("simulator", "write", "small.npz", "--scenario", FILES / "scenarios" / "small.toml")
    run("bamstream", "template", "small.npz", "--frames", "0:100", "--output", "template.npz")
    forms = ("csv", "jsonl", "npz", "fits", "parquet")
    for form in forms:
        tables = "--output", f"results.{form}", "--alarms", f"alarms.{form}"
        run("bamstream", "process", "small.npz", "--frames", "70:130", *tables)
    run("bamstream", "process", "small.npz", "--output", "all.csv")
    run("bamstream", "report", "all.csv", "--json", "report.json", "--spin-period-h", 2000 / 3600)
    tables = [f"{name}.{form}" for name in ("results", "alarms") for form in forms]
    for name in ("template.npz", "report.json", *tables):
        shutil.copy(work / name, FILES)
    model = SmoothModel.load(FILES / "report.json")
    times = np.linspace(model.start, model.end, 25)
    np.savez(FILES / "model-values.npz", time=times, bav_uas=model(times))


def write_results():
    for name, case in CASES.items():
        columns, alarms = case.process(case.pipeline())
        kept = {measure: columns[measure][::EVERY] for measure in MEASURES}
        kept = {  # Single precision is enough for all but the angles.
            measure: values if measure.startswith(("bav", "los")) else values.astype(np.float32)
            for measure, values in kept.items()
        }
        kept |= {column: columns[column] for column in ("status", "los1_px", "los2_px")}
        np.savez_compressed(FILES / f"case-{name}.npz", alarms=json.dumps(alarms), **kept)


def write_raw_template():
    """The template of the first 60 raw windows, and what it makes of the others."""
    case = CASES["raw"]
    case.process(learner := case.pipeline(), stop=60)
    save_template(learner.template(), FILES / "template-raw.npz")
    fixed = Pipeline(case.arguments()[0], Calibration(template=learner.template()))
    columns, _ = case.process(fixed, 60)
    np.savez(FILES / "fixed-raw.npz", **{name: columns[name] for name in ("los1_px", "los2_px")})


def write_states():
    for name, (case, frames) in STATES.items():
        CASES[case].process(pipeline := CASES[case].pipeline(), stop=frames)
        np.savez_compressed(FILES / f"state-{name}.npz", **pipeline.save())


def write_data_directory(work):
    """A clean stop leaves a checkpoint. After it come a jump, its acknowledgement and a kill."""
    run = run_of("small")
    ports = "--source", SOURCE, "--publish", PUBLISH, "--control", CONTROL
    serve = line("bamstream", "serve", *ports, "--data-dir", "data")

    def send(start, stop):
        for seq in range(start, stop):
            publisher.publish(run.frames[seq], seq=seq, time=run.truth["time"][seq])
        while results.receive(120).message["seq"] != stop - 1:
            pass

    results = Subscriber(PUBLISH, ["bav"], from_start=True)
    with Publisher(SOURCE, stream="bench") as publisher, results:
        with subprocess.Popen(serve, cwd=work) as service:
            try:
                send(0, CHECKPOINT_AT)
            finally:
                service.terminate()
        with subprocess.Popen(serve, cwd=work) as service:
            try:
                send(CHECKPOINT_AT, ACKNOWLEDGED_AT)
                ack = line("bamstream", "ack", "bav_jump", "--control", CONTROL, "--by", "operator")
                subprocess.run(ack, check=True)
                send(ACKNOWLEDGED_AT, SERVED)
            finally:
                service.kill()
    shutil.rmtree(FILES / "data", ignore_errors=True)
    shutil.copytree(work / "data", FILES / "data")


if __name__ == "__main__":
    assert FORMAT_VERSION == 1
    with tempfile.TemporaryDirectory() as folder:
        write_with_the_commands(Path(folder))
        write_results()
        write_states()
        write_raw_template()
        write_data_directory(Path(folder))
