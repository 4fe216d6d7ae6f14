"""The `method` of a request: which solver, and any settings that pin its resolution."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from basketry.schema.fields import MAX_ASSETS, Strict, form, forms, member

Level = Annotated[int, Field(strict=True, ge=1, le=24)]
Steps = Annotated[int, Field(strict=True, ge=1, le=100_000)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


class _Settings(Strict):
    pinning: ClassVar[tuple[str, ...]] = ()

    @property
    def pinned(self) -> bool:
        """A pinned request runs once as told, with a task for every component."""
        return bool(self.pinning) and any(getattr(self, name) is not None for name in self.pinning)


class AutoSettings(_Settings):
    """The method expected to reach the tolerance soonest."""

    name: Literal["auto"] = "auto"


class PrincipalAxesSettings(_Settings):
    """The dimension-adaptive combination technique on the rotated Black-Scholes equation."""

    pinning = ("components", "order")

    name: Literal["principal_axes"]
    components: Annotated[int, Field(strict=True, ge=1, le=MAX_ASSETS)] | None = None
    """Pins the run: how many of the covariance's eigenvectors are kept whole."""
    order: Annotated[int, Field(strict=True, ge=0, le=MAX_ASSETS)] | None = None
    """Pins the run: adds the corrections from every `order` of the other axes."""


class FiniteDifferenceSettings(_Settings):
    """The truncated combination technique on stretched grids."""

    pinning = ("level", "truncation", "fixed_levels", "steps")

    name: Literal["finite_difference"]
    solver: Literal["adi", "multigrid"] = "adi"
    scheme: Literal["crank_nicolson", "fractional_step"] | None = None
    """The time stepping of the multigrid solver."""
    level: Level | None = None
    """Pins the run: the finest axis has 2^level cells."""
    truncation: (
        Annotated[
            Annotated[Level, form("number")] | Annotated[dict[str, Level], form("named")],
            forms(lambda value: "named" if isinstance(value, dict) else "number", "a level, or one by axis name"),
        ]
        | None
    ) = None
    """Pins the run: the coarsest level, for all axes or by axis name. Equal to `level` is a full grid."""
    fixed_levels: dict[str, Level] | None = None
    """Pins the run: axes kept out of the combination, by name."""
    steps: Steps | None = None
    """Pins the run: the number of time steps."""


class FourierSettings(_Settings):
    """Convolution by FFT."""

    pinning = ("level", "base")

    name: Literal["fourier"]
    grid: Literal["full", "sparse"] | None = None
    partitions: Annotated[int, Field(strict=True, ge=1, le=65536)] | None = None
    """The number of tasks that share one grid; raised if a task would not fit a worker."""
    level: Level | None = None
    """Pins the run: the finest axis has 2^level points."""
    base: Level | None = None
    """Pins the run: the coarsest axis of a sparse grid has 2^base points."""


class BsdeSettings(_Settings):
    """Picard iteration with an adaptive control variate."""

    pinning = ("points", "samples", "iterations", "degree", "sparsity", "steps", "penalty")

    name: Literal["bsde"]
    seed: Seed = 0
    points: Annotated[int, Field(strict=True, ge=2, le=1_000_000)] | None = None
    """Pins the run: the random points of each iteration."""
    samples: Annotated[int, Field(strict=True, ge=2, le=10_000_000)] | None = None
    """Pins the run: the Monte Carlo samples at each point."""
    iterations: Annotated[int, Field(strict=True, ge=1, le=1000)] | None = None
    """Pins the run: the number of Picard iterations."""
    degree: Annotated[int, Field(strict=True, ge=1, le=12)] | None = None
    """Pins the run: the polynomials' total degree."""
    sparsity: Annotated[float, Field(strict=True, ge=0.01, le=1)] | None = None
    """Pins the run: the q of the hyperbolic index set; 1 keeps every polynomial."""
    steps: Steps | None = None
    """Pins the run: the time steps of a path."""
    penalty: Annotated[float, Field(strict=True, ge=0, le=1e6)] | None = None
    """Pins the run: adds penalty x max(payoff - Y, 0), per year, to the driver."""


class MonteCarloSettings(_Settings):
    """Sobol paths, with regression and a dual bound for early exercise."""

    pinning = ("paths", "steps")

    name: Literal["monte_carlo"]
    seed: Seed = 0
    paths: Annotated[int, Field(strict=True, ge=1, le=2**34)] | None = None
    """Pins the run: the number of paths."""
    steps: Steps | None = None
    """Pins the run: the time steps of a path."""


Settings = Annotated[
    Annotated[AutoSettings, form("auto")]
    | Annotated[PrincipalAxesSettings, form("principal_axes")]
    | Annotated[FiniteDifferenceSettings, form("finite_difference")]
    | Annotated[FourierSettings, form("fourier")]
    | Annotated[BsdeSettings, form("bsde")]
    | Annotated[MonteCarloSettings, form("monte_carlo")],
    forms(
        lambda value: value.get("name", "auto") if isinstance(value, dict) else member(value, "name"),
        'an object whose name is "auto", "principal_axes", "finite_difference", "fourier", "bsde" or "monte_carlo"',
    ),
]
