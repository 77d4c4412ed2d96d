"""Proofs of stability for Lur'e loops, in which a linear plant is closed round a static non-linearity φ.

The files here hold what every proof shares. Each folder imports only these and the folders above it in this list:

    sectors       bounds on a φ that acts channel by channel
    coupled       bounds on a φ that mixes its channels
    equilibria    steady states that are proved to exist, and their local stability
    criteria      the small-gain criteria, `certify`, and the recheck of a stored certificate
"""
