"""Any table as people save it: its text, sheets, headers, numbers and dates."""
