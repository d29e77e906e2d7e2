"""`Database` and `Network`: the public methods and their transactions."""
