"""Does the dependence between total and HDL cholesterol change with age?"""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, KFold

import copulareg as cr

patients = load_diabetes(scaled=False, as_frame=True).frame
patients = patients.rename(columns={"s1": "total", "s3": "hdl"})
print(f"{__doc__}\n{len(patients)} patients with diabetes (Efron and others, 2004).\n")

print(cr.analyze("total + hdl ~ s(age)", patients))

print("\n\nThe same question step by step, with the local likelihood of Acar, Craiu and Yao.\n")
uniform = cr.ConditionalMargins("total + hdl ~ s(age)").fit_transform(patients)
search = GridSearchCV(
    cr.ConditionalCopulaRegressor("u1 + u2 ~ s(age)"),
    {"bandwidth": cr.bandwidth_grid(patients["age"])},
    scoring=cr.log_likelihood_scorer,
    cv=KFold(10, shuffle=True, random_state=0),
).fit(uniform)
constant = cr.ParametricCalibration("u1 + u2 ~ 1").fit(uniform)
print(f"GridSearchCV chooses a bandwidth of {search.best_params_['bandwidth']:.1f} years.\n")
print(cr.glrt_test(constant, search, method="robust", random_state=0))
