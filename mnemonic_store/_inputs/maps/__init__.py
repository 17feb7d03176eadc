"""Maps: statements that turn each row of any log into none, one or several edges."""
