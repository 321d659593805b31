"""From bytes to rows of text, whatever the archive, the encoding or the workbook."""
