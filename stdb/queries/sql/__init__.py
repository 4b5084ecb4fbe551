"""SQL, parsed by sqlglot and turned into the rules that Datalog becomes too."""
