"""Would an experiment on legislators outside the US South have told us about the South?

Broockman (2013) emailed 5,593 state legislators, at random from inside or outside their
district, and noted who replied. We hide the South's outcomes and predict its effect.
"""

import numpy as np
from causaldata import black_politicians

from sklearn_transport import (
    CalibrationSearchCV,
    SensitivityDisplay,
    TiltedORTransporter,
    gamma_grid,
)

data = black_politicians.load_pandas().data
trial, south = data[data["south"] == 0], data[data["south"] == 1]
shared = ["leg_black", "leg_democrat", "leg_senator", "urbanpercent"]
X = trial[[*shared, "medianhhincom", "totalpop", "blackpercent"]]
y, treatment, target = trial["responded"], trial["treat_out"], south[shared]

model = TiltedORTransporter(shared=shared, random_state=0).fit(X, y, treatment)
table = model.transport(target, gamma0=[1, 0.8], gamma1=[1, 1.25]).to_frame()
print("The effect on replies of writing from outside the district, transported to the South:")
print(table.round(3).to_string(index=False))

arms = south.groupby("treat_out")["responded"]
own, own_se = arms.mean().diff().iloc[1], np.hypot(*arms.sem())
print(f"\nThe South's own experiment gives {own:.3f} (SE {own_se:.3f}).\n")

# How much do richer and poorer districts differ, beyond what the shared covariates explain?
grid = gamma_grid(2.5)
search = CalibrationSearchCV(model, {"gamma0": grid, "gamma1": grid}, random_state=0)
is_rich = trial["medianhhincom"] > trial["medianhhincom"].median()
search.fit(X, y, treatment, partition=np.where(is_rich, "richer", "poorer"), n_target=len(target))
result = search.transport(target)
print(result)

tipping_point = result.tipping_point()["tipping_point"].item()
print(f"\nTipping point: the conclusion holds for odds ratios up to {tipping_point:.2f}.")
SensitivityDisplay.from_result(result).figure_.savefig("sensitivity.png", dpi=110)
print("Saved sensitivity.png")
