"""Mean-variance hedging, after Bertsimas, Kogan and Lo, and Dong, Korobenko and Sezer."""
