"""Variable projection: fitting a curve that is linear in some of its parameters, given the others.

See Golub and Pereyra, SIAM Journal on Numerical Analysis 10 (1973). ``structure`` finds the linear parameters
of a user's function, ``grid`` the values of the others that matter, ``scan`` fits the linear ones at each of
those by least squares, and ``coordinates`` straightens the ridge along which the search then finishes.
"""
