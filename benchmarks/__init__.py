"""Speed beside QuantLib and the papers, and coverage studies of the error bars."""
