"""Mean-variance hedging, and the bonds that are priced by it.

The equations are from Bertsimas, Kogan and Lo (2001), "Hedging derivative securities and incomplete
markets: an ε-arbitrage approach". The bonds are from Dong, Korobenko and Sezer, "Non-hedgeable risk and
credit risk pricing".
"""
