"""The paper's method, for ties, delayed entry and half a million people.

`nccmethods.paper` has the same formulas in one file, and is the place to start. Here they are
spread as follows, in the paper's order.

=====================  ==========================================================================
The cohort             `cohort`; `outcome`, the follow-up analysed; `simulated`, of Section 4.1
Sampling               `eligibility`, `risk_sets`, `sample`, `sampling`
The weights            `weights`, the three formulas; `declared_weights`, them on a sample;
                       `weighting`, what any kind of weight must offer
Risk models            `cox`, `hazards`, `glm`, `links`, `row_scores`, `risk_models`
Censoring weights      `censoring`
Accuracy               `accuracy`: the AUC, TPR, FPR, PPV and NPV
The estimate           `estimator`, all the above as one function of the weights; `analysis`
The perturbation       `perturbation`, the perturbed weights; `refits`
The closed form        `analysis`, `declared_weights`, `accuracy_influence`
=====================  ==========================================================================

Rows are sorted by time, with events first at a tie. A *batch* is an array with a row per person
and a column per set of weights: the estimate is a batch of one column, and perturbations of many.
"""
