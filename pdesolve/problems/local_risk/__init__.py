"""Local risk minimisation of defaultable bonds and options on them, after Lotz."""
