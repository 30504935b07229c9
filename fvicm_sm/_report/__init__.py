"""From a fit to what users read: estimates in their own units, tables, plots and files."""
