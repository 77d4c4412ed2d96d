"""Goals, turned into smooth CasADi constraints with epigraph slacks."""
