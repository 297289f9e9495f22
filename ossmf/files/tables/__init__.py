"""Tables as text or in a workbook: lines become cells (`dialect`), a `Table` (`body`), then spectra (`layout`)."""
