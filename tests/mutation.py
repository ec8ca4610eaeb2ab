"""A mutation trial: one small fault at a time goes into a copy of the source. Do the tests notice?

    python -m tests.mutation --sample 100 --minutes 30

Each mutant first meets its twins as plain Python, which needs no compilation. One that passes them
is compiled and meets the slower tests. Verdicts are kept in `--log`, so a trial that is stopped
goes on where it was, and `--again` retries the survivors after tests have been added.
"""

import argparse
import ast
import hashlib
import json
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

# Imported once here, and not again for each mutant. bamstream itself must not be.
import numba
import pytest
import scipy.optimize  # noqa: F401

ROOT = Path(__file__).parents[1]
TWINS = {
    "metrology/quality/masking.py": "metrology/test_masking.py",
    "metrology/quality/change.py": "metrology/test_change.py",
    "metrology/estimators/mc.py": "metrology/test_mc.py",
    "metrology/estimators": "metrology/test_estimators.py",
    "metrology/template": "metrology/test_template.py",
}
"""A file or folder, and the tests of it that are quick as plain Python. The first match counts."""
SLOWER = ["released/test_results.py", "metrology", "monitoring", "pipeline"]
CPU_LIMIT_S = 400  # several times what the tests take: a mutant that needs more has hung
MEMORY_LIMIT = 8 * 2**30  # bytes of address space, for a mutant that asks for a huge array

SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip


class Mutant(NamedTuple):
    path: str
    line: int
    change: str
    index: int  # among the mutations of its file
    key: str  # stays the same while the line's text does


def mutations(tree):
    """Each node that can be changed, what to change it into, and how that reads."""
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op) if type(op) in SWAPS:
                yield node, "op", SWAPS[type(op)](), f"{type(op).__name__} swapped"
            case ast.Compare(ops=[op, *rest]) if type(op) in SWAPS:
                yield node, "ops", [SWAPS[type(op)](), *rest], f"{type(op).__name__} negated"
            case ast.UnaryOp(op=ast.USub()):
                yield node, "op", ast.UAdd(), "sign dropped"
            case ast.Call(func=ast.Name(id="min" | "max" as name)):
                yield node.func, "id", {"min": "max", "max": "min"}[name], f"{name} swapped"
            case ast.Constant(value=bool(value)):
                yield node, "value", not value, f"{value} negated"
            case ast.Constant(value=int(value) | float(value)):
                new = 2 * value if value else value + 1
                yield node, "value", new, f"{value} to {new}"
            case ast.Expr(value=ast.Call()):
                yield node, "value", ast.Constant(None), "call removed"


def mutants(root, folders, seed):
    """All of them, in an order that the seed fixes and that edits elsewhere do not disturb."""
    found, seen = [], Counter()
    for path in sorted(
        p for folder in folders for p in (root / "bamstream" / folder).rglob("*.py")
    ):
        name, text = str(path.relative_to(root)), path.read_text()
        for index, (node, *_, change) in enumerate(mutations(ast.parse(text))):
            place = name, text.splitlines()[node.lineno - 1].strip(), change
            seen[place] += 1
            key = hashlib.sha256(repr((seed, place, seen[place])).encode()).hexdigest()[:16]
            found.append(Mutant(name, node.lineno, change, index, key))
    return sorted(found, key=lambda mutant: mutant.key)


def mutated(text, index):
    tree = ast.parse(text)
    node, field, value, _ = list(mutations(tree))[index]
    setattr(node, field, value)
    return ast.unparse(tree)


def passes(copy, tests, compiled):
    """Run tests on the copy, in a process of their own."""

    def run():
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_LIMIT_S, CPU_LIMIT_S))
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.chdir(copy)
        with (copy / "output.txt").open("w") as output:
            os.dup2(output.fileno(), 1)
            os.dup2(output.fileno(), 2)
        sys.path[0] = os.environ["PYTHONPATH"] = str(copy)
        del sys.modules["tests"]
        # Python would take a mutant of the same size and second for the file before it.
        sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = True, "1"
        os.environ["NUMBA_DISABLE_JIT"] = str(int(not compiled))
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        numba.core.config.reload_config()
        sys.exit(pytest.main(["-x", "-q", "--assert=plain", "--tb=line", *tests]))

    (child := multiprocessing.get_context("fork").Process(target=run)).start()
    child.join()
    return child.exitcode == 0


def verdict(copy, path):
    """Which tests fail on the copy, those that are nearest to the file at `path` first."""
    package, inner = Path(path).parts[1], Path(path).relative_to("bamstream")
    twins = [f"tests/{tests}" for place, tests in TWINS.items() if inner.is_relative_to(place)]
    if twins and not passes(copy, twins[:1], compiled=False):
        return "killed by the twins"
    slower = sorted(SLOWER, key=lambda tests: package != "monitoring" or tests != package)
    survived = passes(copy, [f"tests/{tests}" for tests in slower], compiled=True)
    return "survived" if survived else "killed by other tests"


def passes_unchanged(copy):
    """If the tests failed anyway, every mutant would seem to be killed."""
    twins, slower = ([f"tests/{tests}" for tests in each] for each in (TWINS.values(), SLOWER))
    return passes(copy, twins, compiled=False) and passes(copy, slower, compiled=True)


def copy_project(copy):
    """With Numba's cache, so that a mutant compiles only the kernels that it is part of."""
    for folder in ("bamstream", "simulator", "tests"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", copy)


def report(sample, verdicts, total):
    tried = [mutant for mutant in sample if mutant.key in verdicts]
    counts = Counter(verdicts[mutant.key] for mutant in tried)
    for mutant in sorted(m for m in tried if verdicts[m.key] == "survived"):
        print(f"survived: {mutant.path}:{mutant.line}: {mutant.change}")
    print(f"{len(tried) - counts['survived']} of {len(tried)} killed, in a sample from {total}")
    print(*(f"{count} {name}" for name, count in counts.most_common()), sep=", ")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folders", nargs="*", default=["metrology", "monitoring"])
    parser.add_argument("--sample", type=int, default=100, help="mutants to try")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=30, help="start no mutant after this")
    parser.add_argument("--log", type=Path, default=ROOT / "build" / "mutation.json")
    parser.add_argument("--again", action="store_true", help="retry the survivors")
    options = parser.parse_args()
    deadline = time.monotonic() + 60 * options.minutes
    verdicts = json.loads(options.log.read_text()) if options.log.exists() else {}
    options.log.parent.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory() as folder:
        copy_project(copy := Path(folder))
        every = mutants(copy, options.folders, options.seed)
        sample, retried = every[: options.sample], (None, "survived" if options.again else None)
        waiting = [mutant for mutant in sample if verdicts.get(mutant.key) in retried]
        if waiting and not passes_unchanged(copy):
            sys.exit("the tests fail without a mutant:\n" + (copy / "output.txt").read_text())
        for mutant in waiting:
            if time.monotonic() > deadline:
                break
            text = (path := copy / mutant.path).read_text()
            path.write_text(mutated(text, mutant.index))
            verdicts[mutant.key] = verdict(copy, mutant.path)
            path.write_text(text)
            options.log.write_text(json.dumps(verdicts))
            print(
                f"{mutant.path}:{mutant.line}: {mutant.change}: {verdicts[mutant.key]}", flush=True
            )
    report(sample, verdicts, len(every))


if __name__ == "__main__":
    main()
