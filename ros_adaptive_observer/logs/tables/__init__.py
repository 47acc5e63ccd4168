"""Whatever is read as named columns: text, spreadsheets, MATLAB files, ULogs, and folders of tables."""
