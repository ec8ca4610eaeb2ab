import numpy as np
import pytest

from bamstream import Results
from bamstream.messages import COUNTS, MEASURES
from bamstream.wire.codec import encode
from bamstream.wire.results import encode_results


@pytest.mark.parametrize("first", [0, 100, 130, 230, 1000, 65_530, 2**32, 2**63 - 100])
@pytest.mark.parametrize("odd", [None, "column", "cell", "status", "count"])
def test_a_results_bytes_do_not_depend_on_its_block(first, odd):
    rng, seq = np.random.default_rng(0), first + np.arange(50)
    values, codes = rng.normal(size=(len(MEASURES), 50)), np.ones(50, np.uint8)
    values[[MEASURES.index(name) for name in COUNTS]] = rng.integers(0, 9, (len(COUNTS), 50))
    values[0, : {"column": 50, "cell": 1}.get(odd, 0)] = np.nan
    codes[7] += odd == "status"
    values[MEASURES.index("hits_1"), 9] += 300 * (odd == "count")
    results = Results("µ", seq, rng.random(50), codes, values)
    bodies, last = encode_results(results, 70_000)
    alone = [
        encode_results(Results("µ", seq[n], results.time[n], codes[n], values[:, n]), 70_000 + n[0])
        for n in ([index] for index in range(50))
    ]
    assert bodies == [body for (body,), _ in alone]
    assert encode(last) == encode(alone[-1][1])
