"""Writing files whole, and safely for a spreadsheet."""
