"""What comes back for a portfolio: a cell for each trade in each scenario, and their totals."""

from basketry.schema.result import GreekValues, Reply, Result, Work


class Fault(Reply):
    """Why one cell has no result, in the form of a refusal."""

    loc: list[str | int]
    """The place in the portfolio request."""
    msg: str
    type: str
    line: int | None = None
    """In a formula or script."""
    column: int | None = None


class Cell(Reply):
    """One trade in one market. It has either `result` or `error`."""

    id: str
    quantity: float
    value: float | None = None
    """Quantity x price."""
    change: float | None = None
    """In a scenario: the value less that in the base market."""
    result: Result | None = None
    """For one unit of the trade."""
    error: Fault | None = None


class Totals(Reply):
    """Sums over the cells that have a result, weighted by quantity."""

    value: float
    error: float | None
    """The sum of the cells' error bars; null if one has none."""
    change: float | None = None
    """In a scenario: the sum of the cells' changes."""
    converged: bool
    """True when every trade has a result that converged."""
    failed: int
    """The trades that these sums leave out."""
    greeks: GreekValues
    """By asset. A Greek that some result lacks is left out."""
    greek_errors: GreekValues


class ScenarioResult(Reply):
    name: str
    trades: list[Cell]
    totals: Totals


class PortfolioResult(Reply):
    trades: list[Cell]
    """In the base market, in the order of the request."""
    totals: Totals
    scenarios: list[ScenarioResult]
    work: Work
