"""The second verdict of `check` and `run`: can this estimate be trusted?"""
