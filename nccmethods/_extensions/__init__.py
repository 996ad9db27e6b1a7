"""What goes beyond the paper. Arrays in, arrays out: formulas and tables are in `_interface`.

=========================  ======================================================================
Other weights              `estimated_weights` with `selection_model` and `logistic`;
                           `given_weights`; `failed_assays`; `raking`
The check of the design    `design_check`, from `design_tests` on `design_columns`, put into words
                           by `design_findings`; `design_faults`, which need no test
Other estimators           `competing_risks`, `conditional_likelihood`
Small studies              `score_test`
Planning                   `expected_variance`
=========================  ======================================================================
"""
