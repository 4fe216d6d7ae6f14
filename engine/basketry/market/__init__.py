"""Market data in years and arrays: calendars, schedules, curves, dividends, fixings and surfaces."""
