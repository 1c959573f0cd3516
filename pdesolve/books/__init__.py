"""Books of contracts, behind `pdesolve book`: read a spreadsheet's CSV, price each row, write the result."""
