"""The problems of the generation benchmark: which derivative of which function, and where."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from problems import arm, kernels
from problems.harmonics import harmonics


@dataclass(frozen=True)
class Problem:
    name: str
    function: Callable[..., Any]
    returns: tuple[str, ...]
    arguments: dict[str, Any]  # the derivative is by the first; integers are compiled in

    @property
    def wrt(self) -> str:
        return next(iter(self.arguments))

    @property
    def family(self) -> str:
        return self.name.rstrip("0123456789")


def _problems() -> list[Problem]:
    rng = np.random.default_rng(0)

    def some(*shape: int) -> Any:
        return rng.uniform(0.2, 0.9, shape)

    alone, first, second = ("jacobian",), ("value", "jacobian"), ("value", "jacobian", "hessian")
    corners = np.eye(4, 3, -1) + some(4, 3) / 5
    camera = some(12)
    camera[5] -= 4  # well in front of the lens
    motion = {"q": some(6), "speed": some(6), "acceleration": some(6)}
    return [
        *(
            Problem(f"harmonics-{n}", harmonics, alone, {"point": some(3), "order": n})
            for n in (5, 10, 15, 20)
        ),
        *(
            Problem(f"effort-{n}", arm.effort, alone, {"cubics": some(n, 4), "t": 0.4})
            for n in (2, 3, 4, 6, 12, 40)
        ),
        Problem("dynamics-6", arm.symbolic_torques(6), ("value",), motion),
        Problem("torques-6", arm.torques, first, motion),
        Problem("end-pose-7", arm.end_pose, first, {"q": some(7)}),
        Problem("mismatch", kernels.mismatch, second, {"u": some(3), "v": some(3)}),
        Problem("bending", kernels.bending, second, {"x": corners}),
        Problem("projection", kernels.projection, second, {"x": corners[1:], "eye": -some(3)}),
        Problem(
            "neo-hookean",
            kernels.neo_hookean,
            second,
            {"x": corners, "inverse_rest": np.eye(3) + some(3, 3) / 10},
        ),
        Problem("rotate", kernels.rotate, first, {"turn": some(3), "u": some(3)}),
        Problem("reprojection", kernels.reprojection, first, {"state": camera, "pixel": some(2)}),
        Problem("series-parallel", kernels.series_parallel, first, {"x": some(2)}),
    ]


PROBLEMS = _problems()
