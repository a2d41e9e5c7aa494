"""Does the dependence between total and LDL cholesterol change with age?"""

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import copulareg as cr

patients = load_diabetes(scaled=False, as_frame=True).frame
patients = patients.rename(columns={"s1": "total", "s2": "ldl"})
print(f"{__doc__}\n{len(patients)} patients with diabetes (Efron and others, 2004).\n")


def with_margins(model):
    return make_pipeline(cr.ConditionalMargins("total + ldl ~ s(age)"), model).fit(patients)


pvalues = []
for degree, terms in enumerate(["1", "age"]):
    search = GridSearchCV(
        cr.ConditionalCopulaRegressor("u1 + u2 ~ s(age)", degree=degree),
        {"bandwidth": cr.bandwidth_grid(patients["age"])},
        scoring=cr.log_likelihood_scorer,
        cv=KFold(10, shuffle=True, random_state=0),
    )
    null, smooth = (
        with_margins(cr.ParametricCalibration(f"u1 + u2 ~ {terms}")),
        with_margins(search),
    )
    result = cr.glrt_test(null, smooth, method="robust", n_resamples=9999, random_state=0)
    pvalues.append(result.pvalue)
    print(result, end="\n\n")

if pvalues[0] > 0.05:
    print("There is no evidence that the dependence changes with age.")
else:
    shape = "a line describes it" if pvalues[1] > 0.05 else "not along a line"
    print(f"The dependence changes with age, and {shape}.")

ages = pd.DataFrame({"age": [25, 40, 55, 70]})
tau = search.best_estimator_.predict_interval(ages, kind="tau").set_axis(ages["age"])
print(f"\nKendall's tau with 95% intervals, at bandwidth {search.best_params_['bandwidth']:.1f}:")
print(tau.round(2))
