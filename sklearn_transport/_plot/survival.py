class SurvivalDisplay:
    pass
