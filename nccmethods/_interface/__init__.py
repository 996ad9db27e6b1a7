"""What users call: tables and formulas in, labelled results out.

====================  ===========================================================================
A study               `study`, `design`, `subgroups`, `diagnostics`
Formulas              `formula`, `formula_factors`, `formula_functions`, `terms`, `basis`
A weighted fit        `fitting`, `specification`, `target`, `horizon`, `auxiliaries`, `uncertainty`
Its result            `fit`, `workings`, `inference`, `notes`, `few_people`, `prediction`,
                      `curves`, `validation`
Other analyses        `conditional`, `conditional_members`, `incidence`, `compare`, `plan`
Data                  `framingham`
For the other parts   `internals`, their only way to what a study or a fit keeps private
====================  ===========================================================================
"""
