"""Every contract, with its payoff and its traits written once."""

from basketry.products.claims import Payoff
from basketry.products.script import Script

Product = Payoff | Script
