"""The stability criteria for a Lur'e loop. `catalogue` lists them, and says how to add one."""
