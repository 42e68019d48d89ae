"""From bytes to arrays and tables: text, MATLAB, BioSemi, spreadsheets and archives."""
