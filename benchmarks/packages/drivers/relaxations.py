"""A few steps of ASE's optimiser, on a copper cluster and on two water molecules."""

from ase import Atoms
from ase.calculators.emt import EMT
from ase.calculators.tip3p import TIP3P
from ase.optimize import BFGS

copper = Atoms("Cu4", [(0, 0, 0), (2.4, 0, 0), (1.1, 2.2, 0), (1.2, 0.8, 2.1)], calculator=EMT())
molecule = [(0, 0, 0), (0.96, 0, 0), (-0.24, 0.93, 0)]
shifted = [(x + 2.9, y + 0.3, z + 0.4) for x, y, z in molecule]
water = Atoms("OH2OH2", molecule + shifted, calculator=TIP3P())
for atoms in (copper, water):
    BFGS(atoms, logfile=None, maxstep=0.02).run(steps=3)
