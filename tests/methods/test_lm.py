import numpy as np

import calib
from calib.files import shipped


def test_what_was_left_in_memory_does_not_change_an_ill_conditioned_fit():
    changes, found = ["model.sizes.k=2", "data.cases.from=2002", "data.cases.to=2007"], set()
    for power in range(12):
        freed = [np.full(size, 10.0**power) for size in range(500, 9000, 11)]
        freed.clear()
        result = calib.fit(shipped("fits") / "studies" / "rios.toml", "lm", set=changes, lm={"iterations": 5})
        found.add(result.record.quality.r2)
    assert len(found) == 1
