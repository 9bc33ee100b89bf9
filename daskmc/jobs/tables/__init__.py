"""Tables as spreadsheets really save them."""
