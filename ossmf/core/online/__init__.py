"""The online model, which takes each spectrum through the stages, hands out jobs, and reports its state.

model.py           joins the stages, and is the place to begin reading; it also declares the job of a preview
methods.py         says which version of each stage a method uses
jobs.py            declares the other jobs that the model hands out, and what comes back
refinement_job.py  runs the steps of one refinement
refiner.py         keeps the sample and the components between refinements
summarising.py     works out the model's summary
warnings.py        works out its flags and warnings
inline_runner.py   runs a model without a pool, for `OnlineSSMF`
result_reuse.py    keeps a result up to date cheaply between refinements
interrupts.py      keeps a Ctrl-C from leaving a model half changed
"""
