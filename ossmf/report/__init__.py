"""The results of a run as people see them: the folder that `unmix` and `export` write, and its HTML report.

    content/   gathers what is to be shown about a run, in bounded memory
    figures/   turns that content into the numbers from which the browser draws
    pages/     holds the HTML templates, scripts and styles
    export/    writes the folder of results

The live page in monitoring/ shows the same figures, so it uses this package too.
"""
