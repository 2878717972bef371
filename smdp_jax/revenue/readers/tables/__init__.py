"""Any table: its sheets, headers, numbers and dates."""
