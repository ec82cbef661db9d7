"""A picture of each pose, in plain ASCII so that any console shows it."""

PICTURES = {
    "level": r"""
       top
     .------.__
     |_________>  nose
    ==============
""",
    "nose_up": r"""
         nose
          /\
         |  |
     top |  |
         |__|
    ==============
""",
    "turn": r"""
        <--.
            \    seen from above
       +    |
""",
}
