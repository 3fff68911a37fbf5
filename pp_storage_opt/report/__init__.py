"""A plan as charts, a page, a workbook and a file."""
