"""Steps 2 to 10 of clause 7.5, as functions of tables, geometry and random draws."""
