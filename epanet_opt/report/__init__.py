"""The files of a result: the page, the workbook, CSV tables and folders."""
