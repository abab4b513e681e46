inputs:
  R1: 11.3k +- 1%
  R2: 11.3k +- 1%
  C1: 20n +- 5%
  C2: 10n +- 5%
units: {R1: ohm, R2: ohm, C1: F, C2: F}
outputs: [db(v(out))]
command: [ngspice, -b, -r, filter.raw, filter.cir]
templates: [filter.cir]
results: filter.raw
version: [ngspice, --version]
require:
  - db(v(out)) within mask.csv
  - db(v(out)) >= -1 where frequency <= 600
part: Anti-aliasing filter
revision: B
