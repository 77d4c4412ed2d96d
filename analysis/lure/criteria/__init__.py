"""The stability criteria for a Lur'e loop, and the order in which they are tried."""
