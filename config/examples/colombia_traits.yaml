# Colombian food plants (industry 311), 1981-91, with the dummies of Gandhi, Navarro and Rivers (2020).
# tables/premia.csv shows how much more productive exporters are. Whether exporting raises productivity is another
# question: its answer is the term `motion:lag(exports)` of `gnr_learning` in tables/coefficients.csv.
datasets:
  colombia_traits:
    path: resources/colombia_311_traits.csv
    scale: logs
    columns:
      firm: plant
      year: year
      output: output
      capital: capital
      labor: labor
      materials: intermediates
      materials_share: share
    estimators:
      ols: {}
      # The share equation of the authors' own program.
      gnr: {degree: 2, share_interaction: true}
      gnr_learning: {method: gnr, degree: 2, share_interaction: true, markov_controls: [lag(exports)]}
    premia:
      - exports
      - imports
      - advertises
      - high_wage
      # Exporters are larger, so compare them with plants of the same size too.
      - {traits: [exports], controls: [labor]}
