"""The search for a convention on which a robot's driver and its URDF disagree, such as a sign or a zero.

Free links would take up such a fault, and be wrong. So it is sought first, with the URDF's own links.

    faults.py   the kinds of fault, and the candidates of each
    reading.py  how the data is read under some faults, and the keys of the model file that say the same
    trials.py   how well one reading explains the data
    search.py   which faults to adopt
    wording.py  what the user is told
"""
