"""A calculator of ASE's, with springs between all atoms."""

import numpy as np
from ase.calculators.calculator import Calculator, all_changes


class Springs(Calculator):
    implemented_properties = ("energy", "forces")

    def calculate(self, atoms=None, properties=("energy",), system_changes=all_changes):
        super().calculate(atoms, properties, system_changes)
        x = self.atoms.positions
        energy, forces = 0.0, np.zeros_like(x)
        for i in range(len(x)):
            for j in range(i):
                gap = x[i] - x[j]
                r = np.linalg.norm(gap)
                energy += 1.5 * (r - 1.1) ** 2
                pull = 3 * (r - 1.1) * gap / r
                forces[i] -= pull
                forces[j] += pull
        self.results = {"energy": energy, "forces": forces}
