"""The works that a methods paragraph cites. docs/theory/bibliography.md lists them too."""

ARISTOFF = "Aristoff et al., J. Chem. Phys. 158, 014108 (2023)"
BAOAB = "B. Leimkuhler and C. Matthews, J. Chem. Phys. 138, 174102 (2013)"
BENNETT = "C. H. Bennett, J. Comput. Phys. 22, 245 (1976)"
BEREZHKOVSKII = "A. Berezhkovskii and A. Szabo, J. Chem. Phys. 122, 014503 (2005)"
CHANDLER = "D. Chandler, J. Chem. Phys. 68, 2959 (1978)"
DELLAGO = "C. Dellago, P. G. Bolhuis, F. S. Csajka and D. Chandler, J. Chem. Phys. 108, 1964 (1998)"
GO_MODEL = "Best, Chen and Hummer, Structure 13, 1755 (2005)"
HUBER_KIM = "Huber and Kim, Biophys. J. 70, 97 (1996)"
HUMMER = "G. Hummer, New J. Phys. 7, 34 (2005)"
HUMMER_PATHS = "G. Hummer, J. Chem. Phys. 120, 516 (2004)"
HUMMER_SZABO = "G. Hummer and A. Szabo, Proc. Natl. Acad. Sci. U.S.A. 98, 3659 (2001)"
IM_ROUX = "W. Im and B. Roux, J. Mol. Biol. 319, 1177 (2002)"
JARZYNSKI = "C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997)"
KRAMERS = "H. A. Kramers, Physica 7, 284 (1940)"
LANGE = (
    'O. F. Lange and H. Grubmüller, "Collective Langevin dynamics of conformational motions in '
    'proteins", J. Chem. Phys. 124, 214903 (2006). doi:10.1063/1.2199530'
)
MA = (
    'A. Ma, A. Nag and A. R. Dinner, "Dynamic coupling between coordinates in a model for '
    'biomolecular isomerization", J. Chem. Phys. 124, 144911 (2006). doi:10.1063/1.2183768'
)
MACFADYEN = (
    'J. MacFadyen and I. Andricioaei, "A skewed-momenta method to efficiently generate '
    'conformational-transition trajectories", J. Chem. Phys. (2005). doi:10.1063/1.2000242'
)
METZNER = "Metzner, Schütte and Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009)"
NOSE_HOOVER = "Martyna, Klein and Tuckerman, J. Chem. Phys. 97, 2635 (1992)"
ONSAGER_MACHLUP = "L. Onsager and S. Machlup, Phys. Rev. 91, 1505 (1953)"
OPENMM = (
    'P. Eastman and others, "OpenMM 8: Molecular dynamics simulation with machine learning '
    'potentials", J. Phys. Chem. B 128, 109 (2024). doi:10.1021/acs.jpcb.3c06662'
)
SKEEL = (
    'R. D. Skeel, R. Zhao and C. B. Post, "A minimization principle for transition paths of '
    'maximum flux for collective variables", Theor. Chem. Acc. 136, 14 (2016). '
    "doi:10.1007/s00214-016-2041-3"
)
SUAREZ = "Suárez et al., J. Chem. Theory Comput. 10, 2658 (2014)"
WANG_LANDAU = "F. Wang and D. P. Landau, Phys. Rev. Lett. 86, 2050 (2001)"
WHAM = (
    'F. Zhu and G. Hummer, "Convergence and error estimation in free energy calculations using '
    'the weighted histogram analysis method", J. Comput. Chem. (2012). doi:10.1002/jcc.21989'
)
ZHAO = (
    'R. Zhao, J. Shen and R. D. Skeel, "Maximum flux transition paths of conformational change", '
    "J. Chem. Theory Comput. (2010). arXiv:0908.0323"
)
