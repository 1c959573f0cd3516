"""An equation on a grid: boundaries, differences, jumps, events and the Hamiltonian."""
